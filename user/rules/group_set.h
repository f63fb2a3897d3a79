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

/* Sorts groups that the caller has put in, and drops the repeats. */
void group_set_sort(struct group_set *set);

bool group_set_has(const struct group_set *set, const struct in6_addr *group);
