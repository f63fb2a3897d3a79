/* SPDX-License-Identifier: MIT */
/* The nodes that a survey has come across, in bounded memory. Pure. */
#pragma once

#include "base/index.h"
#include "querier/neighbours.h"
#include "querier/peer.h"

enum {
	PEERS_MAX = 4096,
	PEERS_ANSWER_MIB_MAX = 8,
	PEERS_ANSWER_BYTES_MAX = PEERS_ANSWER_MIB_MAX << 20,
};

/* The nodes that were come across, but did not answer for the subject. */
struct bystanders {
	size_t asked, in_group, named, refused;
};

struct peers {
	struct peer *list;
	size_t count;
	size_t answer_bytes;
	bool overflowed; /* nodes or replies were ignored for lack of room */
	struct index by_endpoint;
	struct bystanders bystanders; /* once they are closed */
};

void peers_init(struct peers *peers);
void peers_free(struct peers *peers);

/* Both may return NULL. Pointers last until the next peers_admit(), which also finds. */
struct peer *peers_find(const struct peers *peers, const struct endpoint *at);
struct peer *peers_admit(struct peers *peers, const struct plan *plan, const struct endpoint *at);

/* How many have replied to a query. */
size_t peers_count_replies(const struct peers *peers);

/* A neighbour_handler that gives the peers their MACs. */
void peers_note_neighbour(const struct neighbour *neighbour, void *peers);

/* peer_hear(), while there is room. */
void peers_hear(struct peers *peers, struct peer *peer, const struct plan *plan,
		const struct response *response, const struct arrival *arrival);

/*
 * The neighbour table has an entry for each address of a machine. This flags, in an array for
 * free(), the peers for which another stands.
 */
bool *peers_find_aliases(const struct peers *peers);

/* Orders by these names and then by address, with the nameless last. */
int peers_order(const struct peer *a, const struct name *a_name, const struct peer *b,
		const struct name *b_name);

/* Keeps and sorts the nodes that belong in a query's result. None can be found afterwards. */
void peers_close(struct peers *peers, const struct plan *plan);
