/* SPDX-License-Identifier: MIT */
/* Makes libbpf and libxdp fit for a process that runs for long. */
#pragma once

/* Keeps libbpf and libxdp quiet, but remembers what the kernel told them. */

/* Also forgets the last message. With NIXDP_DEBUG set, all that they say is logged. */
void library_log_capture(void);

/* The driver's or the kernel's own words for the last failure, or else strerror(number). */
const char *library_log_cause(int number);

/*
 * libxdp 1.3 leaks a descriptor for each program that it looks at. Each would keep a replaced
 * program and its maps in memory for as long as the process lives.
 */

enum {
	LEAK_GUARD_DESCRIPTORS = 128,
};

struct leak_guard {
	int unused[LEAK_GUARD_DESCRIPTORS]; /* the lowest, which the kernel gives out first */
};

void leak_guard_begin(struct leak_guard *guard);

/* Closes the BPF descriptors that have appeared since the beginning. */
void leak_guard_end(const struct leak_guard *guard);
