/* SPDX-License-Identifier: MIT */
/*
 * libxdp 1.3 leaks a descriptor for each program that it looks at. Each would keep a replaced
 * program and its maps in memory for as long as the process lives.
 */
#pragma once

enum {
	LEAK_GUARD_DESCRIPTORS = 128,
};

struct leak_guard {
	int unused[LEAK_GUARD_DESCRIPTORS]; /* the lowest, which the kernel gives out first */
};

void leak_guard_begin(struct leak_guard *guard);

/* Closes the BPF descriptors that have appeared since the beginning. */
void leak_guard_end(const struct leak_guard *guard);
