/* SPDX-License-Identifier: MIT */
/* A copy of the kernel's links and addresses, kept by applying changes. It needs no socket. */
#pragma once

#include "host/change.h"

struct link_node {
	struct link link; /* has only its index if addresses of it were seen first */
	unsigned int dump;
	unsigned int ipv6_resets; /* renewed when its MTU gets too small, or it comes anew */
	unsigned int events;      /* those about it, and the deletions of links that stood on it */
	uint64_t generation;
	void *ipv6; /* trees of struct address_node */
	void *ipv4;
};

/* Starts zeroed. */
struct mirror {
	void *links; /* a tsearch(3) tree */
	unsigned int ipv6_resets;
};

enum {
	MIRROR_NOTIFIED = 0, /* the `dump` of a change that came as an event */
};

/* Returns whether anything changed. `dump` numbers the dump that the change was part of. */
bool mirror_apply(struct mirror *mirror, const struct change *change, unsigned int dump);
void mirror_clear(struct mirror *mirror);

/* A link lists IPv6 addresses, then IPv4 primaries, then secondaries, each by value. */
void mirror_snapshot(const struct mirror *mirror, struct inventory *inventory);

/* NULL if no change has mentioned it. */
struct link_node *mirror_find(const struct mirror *mirror, int index);

static inline bool link_node_is_described(const struct link_node *node)
{
	return node->link.name[0] != '\0';
}

/* Takes links of the same index and kind in two mirrors for the same. */
void mirror_inherit_generations(struct mirror *mirror, const struct mirror *old);

/* The last dump that found an entry that no event has mentioned. */
unsigned int mirror_last_useful_dump(const struct mirror *mirror);
