/* SPDX-License-Identifier: MIT */
/* The addresses that a scan solicits, though nothing has shown that they are in use. Pure. */
#pragma once

#include "base/notes.h"
#include "querier/plan.h"

enum {
	SWEEP_MAX = 4096, /* IPv4 addresses of one link's ranges and subnets: a /20 */
};

/* Starts zeroed. */
struct sweep {
	struct address *list;
	size_t count;
	struct index by_address;
};

/*
 * Adds the plan's ranges, and those of the link's subnets that fit, the smallest first. The others
 * get a note. Fails if the link has no ARP, or if nothing is left.
 */
int sweep_plan(struct sweep *sweep, const struct plan *plan, const struct inventory *inventory,
	       const struct link *link, struct notes *notes, struct error *error);

/* Adds an IPv4 subnet, or a part of one. Returns false, and adds nothing, past the limit. */
bool sweep_add_prefix(struct sweep *sweep, const struct prefix *prefix, bool is_part);

/* A repeat is left out. */
void sweep_add(struct sweep *sweep, const struct address *address);
bool sweep_has(const struct sweep *sweep, const struct address *address);
void sweep_free(struct sweep *sweep);
