/* SPDX-License-Identifier: MIT */
/* A node as `scan` shows, saves and compares it: plain lists, whatever their sources were. */
#pragma once

#include "querier/scan.h"

struct node_address {
	struct address address;
	bool listed; /* by NI, so it is not temporary */
	bool seen;   /* on the link itself */
};

/* Starts zeroed, and owns its lists. */
struct scan_node {
	char link[LINK_TEXT_SIZE];
	uint8_t mac[ETH_ALEN];  /* zero if it has none */
	struct address contact; /* where it was found; that may be none of its own addresses */
	bool present;
	struct given_name *names; /* by the rank of their sources, and the one to show first */
	size_t name_count;
	struct node_address *addresses; /* IPv6, link-local IPv6, and then IPv4 */
	size_t address_count;

	/* These two are set only while the round that found it lasts. */
	const struct scan *scan;
	const struct scan_row *row;
	json_t *conflicts; /* or NULL */
};

/* Starts zeroed. */
struct scan_nodes {
	struct scan_node *list;
	size_t count;
};

/* Returns the new one, which lasts until the next is added. */
struct scan_node *nodes_add(struct scan_nodes *nodes, struct scan_node node);
void nodes_add_row(struct scan_nodes *nodes, const struct scan *scan, const struct scan_row *row);
void nodes_free(struct scan_nodes *nodes);

/* A NULL `name` is any name for the first, and none for the second. */
bool node_has_name(const struct scan_node *node, const struct name_source *source,
		   const struct name *name);
void node_add_name(struct scan_node *node, const struct name_source *source,
		   const struct name *name);

/* It leaves out what reaches no other host, such as the loopback addresses that some nodes list. */
void node_add_address(struct scan_node *node, struct node_address address);

const struct node_address *node_find_address(const struct scan_node *node,
					     const struct address *address);

/* With lists of its own, and nothing of the round. */
struct scan_node node_copy(const struct scan_node *node);
void node_free(struct scan_node *node);

/* These go with IPv6, link-local IPv6 and IPv4. */
static inline int address_kind(const struct address *address)
{
	return address->family == AF_INET ? 2 : IN6_IS_ADDR_LINKLOCAL(&address->in6);
}

static inline bool reaches_a_node(const struct address *address)
{
	return !address_is_loopback(address) && !address_is_unspecified(address) &&
	       !address_is_multicast(address);
}
