/* SPDX-License-Identifier: MIT */
/* The multicast groups that a set of names maps to. */
#pragma once

#include "rules/proxy.h"

struct group_set {
	struct in6_addr *groups; /* sorted, with no repeats */
	size_t count;
};

/* `proxy` may be NULL. */
void group_set_init(struct group_set *set, const struct name *names, size_t name_count,
		    const struct proxy *proxy);
void group_set_free(struct group_set *set);

/* Makes a set of groups that were put in by hand. */
void group_set_sort(struct group_set *set);

bool group_set_has(const struct group_set *set, const struct in6_addr *group);
