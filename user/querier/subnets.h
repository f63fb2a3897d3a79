/* SPDX-License-Identifier: MIT */
/* The subnets of a link that a scan goes through, each with our address to ask it from. Pure. */
#pragma once

#include "rules/inventory.h"

enum {
	SUBNETS_MAX = 16,
	SUBNETS_SWEEP_MAX = 4096, /* IPv4 addresses in all: a /20 */
};

struct subnet {
	struct prefix prefix;
	const struct host_address *own;
};

/* Starts zeroed. None lies within another. */
struct subnets {
	struct subnet *list;
	size_t count;
};

/* Those of a family, but for IPv6's link-local one. Returns false if some did not fit. */
bool subnets_find(struct subnets *subnets, const struct inventory *inventory,
		  const struct link *link, int family);

/* The IPv4 subnets. Fails if there are none, if they are too large, or if the link has no ARP. */
int subnets_find_sweep(struct subnets *subnets, const struct inventory *inventory,
		       const struct link *link, struct error *error);

/* How many addresses the IPv4 subnets have for hosts, and each of those with its subnet. */
size_t subnets_count_hosts(const struct subnets *subnets);
const struct subnet *subnets_host(const struct subnets *subnets, size_t position,
				  struct address *host);
