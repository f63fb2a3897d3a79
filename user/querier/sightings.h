/* SPDX-License-Identifier: MIT */
/* What a scan has seen of each address on its link, apart from NI, in bounded memory. Pure. */
#pragma once

#include "base/index.h"
#include "querier/neighbours.h"
#include "querier/protocols.h"
#include "wire/address.h"

enum {
	SIGHTINGS_MAX = 16384,
	SIGHTING_MACS_MAX = 4,
};

/* Whether an address is that of the node behind its MAC. From the weakest finding up. */
enum holding {
	HOLDING_UNKNOWN,
	HOLDING_RELAYED, /* there are signs that the node stands in for another */
	HOLDING_OWN,     /* it replied to a packet that no router would have passed on */
};

/* An answer to ARP or to a Neighbor Solicitation. */
struct claim {
	struct address address;
	int link;
	uint8_t mac[ETH_ALEN];
	bool router;
	enum holding holding;
};

/* Something to ask of an address, and to ask again. It starts zeroed. */
struct errand {
	bool wanted;
	unsigned int tries;
	uint64_t due_ns;
};

struct sighting {
	struct address address;
	uint64_t seen_ns; /* first */
	struct claimant {
		uint8_t mac[ETH_ALEN];
		bool router;
	} claimants[SIGHTING_MACS_MAX];
	size_t claimant_count;
	bool claimed; /* they have just answered for it, and are not from the neighbour table */
	enum holding holding;
	bool echoed;
	bool echoed_to_all; /* it replied to an echo to all nodes */
	bool echoed_twice;  /* to the same one */
	struct nonce last_echo;
	struct name *names[PROTOCOL_COUNT]; /* the first that each gave, or NULL */

	bool listed;    /* in an NI reply */
	bool contacted; /* by unicast */
	struct errand check, naming;
};

struct sightings {
	struct sighting *list;
	size_t count;
	bool overflowed;
	struct index by_address;
};

void sightings_init(struct sightings *sightings);
void sightings_free(struct sightings *sightings);

/* Both may return NULL. Pointers last until the next sightings_admit(), which also finds. */
struct sighting *sightings_find(const struct sightings *sightings, const struct address *address);
struct sighting *sightings_admit(struct sightings *sightings, const struct address *address,
				 uint64_t now_ns);

void sighting_note_neighbour(struct sighting *sighting, const struct neighbour *neighbour);
void sighting_note_claim(struct sighting *sighting, const struct claim *claim);
void sighting_note_holding(struct sighting *sighting, enum holding holding);
void sighting_note_echo(struct sighting *sighting, const struct request *request);
void sighting_note_name(struct sighting *sighting, enum protocol protocol, const struct name *name);

/* Whether they are one address, or each has one MAC and that is the same. */
bool sightings_are_one_node(const struct sighting *a, const struct sighting *b);
