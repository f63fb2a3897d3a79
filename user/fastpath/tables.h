/* SPDX-License-Identifier: MIT */
/* Fills the maps with what the rule book would say. Links share all that they have alike. */
#pragma once

#include "fastpath/cuckoo.h"
#include "fastpath/maps.h"
#include "rules/rulebook.h"

/* One link. The books of all that are published together are about one inventory. */
struct tables_input {
	const struct rulebook *book;
	uint64_t profile; /* equal only for links whose policies and names are */
	uint32_t entry;   /* in ni_links */
	bool paused;      /* pass everything up */
	/* Anycast addresses of ours. XDP can't answer for them, but may shed floods to them. */
	const struct address *anycast;
	size_t anycast_count;
};

/* What is needed, in the order in which room is given. */
struct tables_usage {
	struct table_sizes for_links; /* their names, rules and own addresses */
	struct table_sizes for_host;  /* those, and all that they tell of other links */
};

/* What the live half of a program's maps holds. */
struct tables;

/* What tables_publish() would need. With `own_only`, it leaves out the work for `for_host`. */
struct tables_usage tables_measure(const struct tables_input *inputs, size_t count, bool own_only);

/* The maps may be in use, if they have room for only one link. */
struct tables *tables_new(struct maps *maps);
void tables_free(struct tables *tables);

/*
 * Rewrites the idle half, and makes it live for these links. What does not fit is left out. No run
 * of the program may still be reading that half or these links' idle hosts, and no other link of
 * the program may be answering.
 */
void tables_publish(struct tables *tables, const struct tables_input *inputs, size_t count);

/*
 * Adds a link behind what the live half holds, at far less cost. The inventory must be that of the
 * last publication. It returns false if another publication is needed to make room. Else, with
 * `use`, the link is made live, and then no run may still be reading its idle host.
 */
bool tables_append(struct tables *tables, const struct tables_input *input, bool use);

struct tables_usage tables_usage(const struct tables *tables);

/* Of the addresses that a link answers for. */
struct tables_coverage {
	size_t cached;   /* all their answers fitted */
	size_t uncached; /* the control plane must answer */
};

struct tables_coverage tables_coverage(const struct tables *tables, uint32_t entry);

/* These read what was published as the program does, and return NULL for what is not there. */
const struct ni_host *tables_host(const struct maps *maps, uint32_t entry);
const struct ni_answer *tables_answers(const struct maps *maps, uint32_t row);
const struct ni_policy *tables_policy(const struct maps *maps, uint32_t index);
const struct ni_address *tables_find(const struct maps *maps, const struct ni_host *host,
				     const struct address *address);
