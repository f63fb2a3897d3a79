/* SPDX-License-Identifier: MIT */
/* The nodes of a link: the peers, each joined with what has been seen of its MAC. Pure. */
#pragma once

#include "querier/peers.h"
#include "querier/sightings.h"

struct sighting_list {
	struct sighting **list; /* sorted by address */
	size_t count;
};

/* Borrows from the peers and the sightings, so it lasts until either changes. */
struct listed_node {
	struct peer peer; /* of a node that NI did not come across, one that wants nothing */
	struct sighting_list own;
	struct sighting_list doubtful; /* they lead to its MAC, but may be other nodes' */
	bool present;                  /* it answered something, if only ARP */
};

struct listing {
	struct listed_node *nodes; /* sorted as peers_order() has it */
	size_t count;
};

void listing_join(struct listing *listing, const struct peers *peers,
		  const struct sightings *sightings, const struct plan *plan);
void listing_free(struct listing *listing);

/* The name that it gave by one protocol, or NULL. */
const struct name *listed_name_by(const struct listed_node *node, enum protocol protocol);

/* Its best name, or NULL. Unless that is NULL, `*via` gets the protocol, or NULL for NI. */
const struct name *listed_name(const struct listed_node *node, const struct name_protocol **via);
