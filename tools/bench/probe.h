/* SPDX-License-Identifier: MIT */
/*
 * The parts of the benchmark that need libbpf or a tight loop. bench.py runs
 * `probe COMMAND KEY=VALUE...` and reads one JSON object. Any failure ends the process.
 */
#pragma once

#include <jansson.h>
#include <stddef.h>
#include <stdint.h>

#include "lane.h"
#include "loop.skel.h"

const char *argument(const char *key);
uint64_t argument_number(const char *key, uint64_t max);

/* Decodes hexadecimal, and returns the number of bytes. */
size_t argument_bytes(const char *key, uint8_t *bytes, size_t capacity);

json_t *bytes_to_json(const uint8_t *bytes, size_t size);

/* Returns `result`, or exits with errno's message if it is negative. */
int must(int result, const char *action);

int interface_index(const char *name);
void pin_to_cpu(unsigned int cpu);

/* Until `start_ns` on the monotonic clock, so that the rounds of two CPUs coincide. */
uint64_t await_start(void);

/* Sets the lane's `query`, its number of `sources`, and the word in which they are `varied`. */
void read_load(struct lane *lane);

struct loop *load_own_programs(void);

/* A descriptor of the one of those that `program` names. */
int own_program(const struct loop *skeleton);

/* The same, but `program` may also be the id of a loaded one. */
int open_program(void);

json_t *probe_attach(void);
json_t *probe_flood(void);
json_t *probe_least(void);
json_t *probe_loop(void);
json_t *probe_repeat(void);
