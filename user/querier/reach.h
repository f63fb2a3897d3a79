/* SPDX-License-Identifier: MIT */
/* Tries the addresses that were given for a name. The neighbour table could be out of date. */
#pragma once

#include "querier/owners.h"
#include "rules/inventory.h"

struct reach {
	const struct inventory *inventory;
	int icmp6, icmp4, arp; /* or -1 */
};

static inline struct reach reach_new(const struct inventory *inventory)
{
	return (struct reach){inventory, -1, -1, -1};
}

/* Opens the sockets that this link needs and that are missing. It takes CAP_NET_RAW. */
int reach_open(struct reach *reach, const struct link *link, struct error *error);
void reach_close(const struct reach *reach);

/* Solicits and pings each owner's source and offers, for half a second at most. */
void reach_try(const struct reach *reach, struct owners *owners, const struct plan *plan);
