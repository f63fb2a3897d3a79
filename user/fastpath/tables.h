/* SPDX-License-Identifier: MIT */
/* Fills the maps with what the rule book would say. */
#pragma once

#include "fastpath/maps.h"
#include "rules/rulebook.h"

enum {
	/* A cuckoo table of two choices stops working at half full. */
	SLOTS_PER_ADDRESS = 3,
};

struct tables_input {
	const struct rulebook *book;
	bool paused; /* pass everything up */
	/* Anycast addresses of ours. XDP can't answer for them, but may shed floods to them. */
	const struct address *anycast;
	size_t anycast_count;
};

struct tables_usage {
	/* What is needed, in the order in which room is given. Each includes those before. */
	struct table_sizes for_link; /* with the names */
	struct table_sizes for_node; /* the lists of all addresses */
	struct table_sizes for_host; /* other links' addresses */
	size_t cached;               /* addresses for which all answers fitted */
	size_t uncached;             /* those for which the control plane must answer */
	bool rules_uncached;
};

/* What tables_publish() would need. Only the sizes are set, and `for_host` only if it is wanted. */
struct tables_usage tables_measure(const struct rulebook *book, bool for_host);

/* Whether the live half says all this already. */
bool tables_are_current(const struct maps *maps, const struct tables_input *input,
			struct tables_usage *usage);

/*
 * Rewrites the idle half and makes it live. What does not fit is left out. No run of the program
 * may still be reading that half.
 */
struct tables_usage tables_publish(struct maps *maps, const struct tables_input *input);
