/* SPDX-License-Identifier: MIT */
/* The nodes that a survey has come across, in bounded memory. Pure. */
#pragma once

#include "base/index.h"
#include "querier/peer.h"

enum {
	PEERS_MAX = 4096,
	PEERS_ANSWER_MIB_MAX = 8,
	PEERS_ANSWER_BYTES_MAX = PEERS_ANSWER_MIB_MAX << 20,
};

struct peers {
	struct peer *list;
	size_t count;
	size_t answer_bytes;
	bool overflowed; /* nodes or replies were ignored for lack of room */
	struct index by_endpoint;
};

void peers_init(struct peers *peers);
void peers_free(struct peers *peers);

/* Both may return NULL. Pointers last until the next peers_admit(), which also finds. */
struct peer *peers_find(const struct peers *peers, const struct endpoint *at);
struct peer *peers_admit(struct peers *peers, const struct plan *plan, const struct endpoint *at);

/* peer_hear(), while there is room. */
void peers_hear(struct peers *peers, struct peer *peer, const struct plan *plan,
		const struct response *response, const struct arrival *arrival);

/*
 * Keeps the nodes that belong in the plan's result, sorted by name and then by address, with the
 * nameless last. Nothing can be found or admitted afterwards.
 */
void peers_close(struct peers *peers, const struct plan *plan);
