/* SPDX-License-Identifier: MIT */
/*
 * The fast path's counters. Each link has an entry in its program's map, which is found again by
 * its id. One that another release made may have room for fewer outcomes, or more.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "ni_outcomes.h"

/* 0 if `fd` is no map. */
uint32_t counters_id(int fd);

/* Returns a descriptor, or -1 if that map is gone or holds no counters. */
int counters_open(uint32_t id);

/* False only if the kernel says that it does not. */
bool counters_may_exist(uint32_t id);

/* How many a per-CPU map has values for, or -1. */
int counters_count_cpus(struct error *error);

/* Adds up all CPUs, for any map whose values are `size` bytes of 64-bit words. */
int counters_add_up(int fd, uint32_t entry, void *total, size_t size, struct error *error);

int counters_read(int fd, uint32_t entry, struct ni_counters *total, struct error *error);

/* For an entry of this build's map in which nothing is counting yet. */
int counters_write(int fd, uint32_t entry, const struct ni_counters *total, struct error *error);
