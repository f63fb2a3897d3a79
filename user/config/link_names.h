/* SPDX-License-Identifier: MIT */
/* What sections know a link by. A rename must not take a section, and its denials, away from it. */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stddef.h>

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

/* Returns whether the name is new. When they are too many, the second makes way. */
bool used_names_add(struct used_names *used, const char *name);

/* Whether a section's heading, which may be a pattern, matches the name. */
bool heading_matches(const char *heading, const char *name);

/* One more than the position of the last name that it matches, or 0. `used` may be NULL. */
size_t heading_matches_used(const char *heading, const struct used_names *used);
