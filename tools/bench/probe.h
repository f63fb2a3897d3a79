/* SPDX-License-Identifier: MIT */
/*
 * The parts of the benchmark that need libbpf or a tight loop. bench.py runs
 * `probe COMMAND KEY=VALUE...` and reads one JSON object. Any failure ends the process.
 */
#pragma once

#include <jansson.h>
#include <stddef.h>
#include <stdint.h>

const char *argument(const char *key);
uint64_t argument_number(const char *key, uint64_t max);

/* Decodes hexadecimal, and returns the number of bytes. */
size_t argument_bytes(const char *key, uint8_t *bytes, size_t capacity);

/* Returns `result`, or exits with errno's message if it is negative. */
int must(int result, const char *action);

int interface_index(const char *name);
void pin_to_cpu(unsigned int cpu);

json_t *probe_attach(void);
json_t *probe_loop(void);
json_t *probe_repeat(void);
