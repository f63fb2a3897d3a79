/* SPDX-License-Identifier: MIT */
/* What the kernel's routing knows and the inventory does not. Needs no privileges. */
#pragma once

#include "rules/rulebook.h"

/* Whether a packet that arrives on `link` for this address is for an anycast address of ours. */
bool route_is_anycast(const struct address *destination, int link);

/*
 * Chooses the source of a reply to `peer` over the node's link: the kernel's choice, but always a
 * usable address in the inventory, and never a temporary or hidden one. False if there is none.
 */
bool route_choose_source(const struct node *node, const struct address *peer,
			 struct address *source);

/* The source that any program would get for this destination. False if there is no route. */
bool route_find_source(const struct address *destination, int zone, struct address *source);

enum hop_state {
	HOP_RESOLVED, /* a packet would not wait for it */
	HOP_PENDING,  /* it is being solicited */
	HOP_UNKNOWN,  /* a packet would have it solicited */
};

/*
 * Finds the router or neighbour that gets a packet which is sent over `link`. `source` may be NULL.
 * A packet with no route fails at once, so that is HOP_RESOLVED too.
 */
enum hop_state route_next_hop(const struct address *source, const struct address *destination,
			      int link, struct address *hop);
enum hop_state route_hop_state(const struct address *hop, int link);

/* How many entries the neighbour table may have: gc_thresh3, which only netlink tells everyone. */
uint32_t route_neighbour_limit(int family);

/* The UDP socket that route_choose_source() asks with, or -1. The first call opens it. */
int route_probe_socket(void);
