/* SPDX-License-Identifier: MIT */
/* Monotonic time. */
#pragma once

#include <stdint.h>
#include <time.h>

#define NS_PER_US 1000ULL
#define NS_PER_MS 1000000ULL
#define NS_PER_SECOND 1000000000ULL
#define MS_PER_SECOND 1000ULL
#define NEVER_NS UINT64_MAX

static inline uint64_t clock_read_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static inline uint64_t clock_ns(void)
{
	return clock_read_ns(CLOCK_MONOTONIC);
}

static inline uint64_t clock_ms(void)
{
	return clock_ns() / NS_PER_MS;
}

/* How far this process's time namespace is ahead of BPF's clocks, modulo 2^64, once it is found. */
extern uint64_t clock_offset_ns;
void clock_find_offset(void);

/* The clock that bpf_ktime_get_coarse_ns() reads. It moves once per kernel tick. */
static inline uint64_t clock_coarse_ns(void)
{
	return clock_read_ns(CLOCK_MONOTONIC_COARSE) - clock_offset_ns;
}
