/* SPDX-License-Identifier: MIT */
/*
 * Which sections hold for a link, and in what order. A link's former names count, since a rename
 * must not take a section, and its denials, away from it.
 */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "rules/inventory.h"

/* The higher rank wins. Patterns and former names lie between the first two. */
#define RANK_GENERAL 0
#define RANK_NAME (UINT64_MAX - 1)
#define RANK_FLAGS UINT64_MAX

enum {
	USED_NAMES_MAX = 8,
};

/* The names that a link has been served under, oldest first. It is kept in a run-time file. */
struct used_names {
	char names[USED_NAMES_MAX][IF_NAMESIZE];
};

struct link_names {
	const char *name;
	const struct used_names *used; /* or NULL */
	int index;                     /* for its alternative names; 0 if it does not exist */
};

/* Takes another value when the link is renamed, or its alternative names change. Never 0. */
uint64_t link_names_hash(const struct link *link);

/* Returns whether the name is new. When they are too many, the second makes way. */
bool used_names_add(struct used_names *used, const char *name);

/* Whether a section's heading, which may be a pattern, matches the name. */
bool heading_matches(const char *heading, const char *name);

/* One more than the position of the last name that it matches, or 0. `used` may be NULL. */
size_t heading_matches_used(const char *heading, const struct used_names *used);

struct rank {
	const char *heading; /* NULL for general settings */
	size_t position;     /* in the file */
	uint64_t value;
	bool by_former_name; /* the heading does not match the link's present name */
};

/*
 * Takes a file's headings, in an array that is otherwise zeroed. Keeps those that hold for the
 * link, the weakest first, and returns their number. With a NULL link, only the general ones hold.
 */
size_t rank_headings(struct rank *ranks, size_t count, const struct link_names *link);
