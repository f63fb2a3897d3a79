/* SPDX-License-Identifier: MIT */
/* Fills the maps with what the rule book would say. */
#pragma once

#include "fastpath/program.h"
#include "rules/rulebook.h"

struct tables_input {
	const struct rulebook *book;
	bool paused; /* pass everything up */
	/* Anycast addresses of ours. XDP can't answer for them, but may shed floods to them. */
	const struct address *anycast;
	size_t anycast_count;
};

struct tables_usage {
	struct table_sizes needed;
	size_t cached;   /* addresses for which all answers fitted */
	size_t uncached; /* those for which the control plane must stand in */
	bool rules_uncached;
};

/* A capacity with room for this host to grow by half, as far as the maps' limits allow. */
struct table_sizes tables_plan(const struct rulebook *book);

/* Whether a new tables_plan() would hold what `capacity` could not. */
bool tables_outgrown(const struct tables_usage *usage, const struct table_sizes *capacity);

size_t tables_address_capacity(const struct table_sizes *capacity);

/*
 * Rewrites the idle half and makes it live. What does not fit is left out. While the program is
 * attached, program_wait_for_readers() must come between two calls.
 */
struct tables_usage tables_publish(struct program *program, const struct tables_input *input);
