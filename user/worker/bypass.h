/* SPDX-License-Identifier: MIT */
/*
 * Notices when queries no longer pass the fast path. At the tc hook, any program or filter before
 * ours can send a frame straight to the stack, and nothing but the traffic tells.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* While it is zero, it suspects nothing. */
struct bypass {
	bool suspected; /* as of the last bypass_check() */

	bool watching;
	int counters;
	uint64_t seen;       /* queries, by the fast path */
	uint64_t settled_ms; /* by then, all of those have been read from the socket */
	bool arrived;        /* a later one has been */
};

/* Call this before the program is attached. */
void bypass_watch(struct bypass *bypass, int counters);

/* A query from another host has reached the control plane. */
void bypass_note_query(struct bypass *bypass);

void bypass_check(struct bypass *bypass);
