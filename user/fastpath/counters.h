/* SPDX-License-Identifier: MIT */
/*
 * The fast path's counters. The map outlives any one program, and is found again by its id. One
 * that another release made may have fewer outcomes, or more.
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

/* Whether `fd` is a map in which this build's program can go on counting. */
bool counters_fit(int fd);

/* Adds up all CPUs, for any map whose one value is `size` bytes of 64-bit words. */
int counters_add_up(int fd, void *total, size_t size, struct error *error);
int counters_read(int fd, struct ni_counters *total, struct error *error);
