/* SPDX-License-Identifier: MIT */
/* Those who answered for a name: whether they are one node, and which address reaches it. Pure. */
#pragma once

#include "querier/peers.h"
#include "querier/protocols.h"

enum {
	OWNERS_MAX = 64,
	OWNER_ADDRESSES_MAX = 16,
};

/* An address, and what came of trying it. */
struct offer {
	struct address address;
	bool echoed;
	bool claimed;   /* `mac` answered ARP or neighbour discovery for it */
	bool contested; /* and so did another */
	uint8_t mac[ETH_ALEN];
};

/* One reply. A node may give several: by each protocol, in each family and on each link. */
struct owner {
	int link;
	struct offer source;
	const struct name_protocol *protocol; /* NULL for NI */
	bool itself;    /* the source is known to be the node, and not a proxy */
	bool this_host; /* the node is */
	/* The node's addresses that this host would send to over that link. */
	struct offer offers[OWNER_ADDRESSES_MAX];
	size_t offer_count;
	const struct peer *peer; /* NI's, whose lists have the node's other links too; or NULL */
};

struct owners {
	struct owner list[OWNERS_MAX];
	size_t count;
	bool overflowed;
};

static inline bool owner_is_proxy(const struct owner *owner)
{
	return !owner->protocol && !owner->itself;
}

/* Finds one owner for each node, and returns how many nodes there are. */
size_t owners_tell_apart(const struct owners *owners, const struct owner *nodes[OWNERS_MAX]);

/* The best address that was reached, of this family or of AF_UNSPEC. */
bool owners_choose(const struct owners *owners, int family, struct endpoint *choice);
