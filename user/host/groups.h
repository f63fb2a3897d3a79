/* SPDX-License-Identifier: MIT */
/* Multicast memberships on one link, spread over as many sockets as they take. */
#pragma once

#include "rules/group_set.h"

struct groups;

struct groups *groups_new(int link);
void groups_free(struct groups *groups);

/*
 * Makes `wanted`, which has no repeats, the memberships. Those already held are not disturbed.
 * After a failure it can be called again, and joins what is missing. Needs no privileges.
 * The kernel searches a list for each join and leave, so tens of thousands take seconds.
 */
int groups_set(struct groups *groups, const struct in6_addr *wanted, size_t count,
	       struct error *error);

/* Forgets every membership. For when the kernel has: it does if the MTU falls below 1280. */
void groups_clear(struct groups *groups);

/* All that are joined on a link, by anyone. The set is to be freed after a failure too. */
int groups_list(int link, struct group_set *set);

/* Whether the set has every membership. */
bool groups_are_among(const struct groups *groups, const struct group_set *set);
