/* SPDX-License-Identifier: MIT */
/* The nodes that a survey has come across, in bounded memory. Pure. */
#pragma once

#include "base/index.h"
#include "querier/node.h"

enum {
	ROSTER_NODES_MAX = 4096,
	ROSTER_ANSWER_MIB_MAX = 8,
	ROSTER_ANSWER_BYTES_MAX = ROSTER_ANSWER_MIB_MAX << 20,
};

struct roster {
	struct node *nodes;
	size_t count;
	size_t answer_bytes;
	bool overflowed; /* nodes or replies were ignored for lack of room */
	struct index by_endpoint;
};

void roster_init(struct roster *roster);
void roster_free(struct roster *roster);

/* Both may return NULL. Pointers last until the next roster_admit(), which also finds. */
struct node *roster_find(const struct roster *roster, const struct endpoint *at);
struct node *roster_admit(struct roster *roster, const struct plan *plan,
			  const struct endpoint *at);

/* node_hear(), while there is room. */
void roster_hear(struct roster *roster, struct node *node, const struct plan *plan,
		 const struct reply *reply, const struct arrival *arrival);

/*
 * Keeps the nodes that belong in the plan's result, sorted by name and then by address, with the
 * nameless last. Nothing can be found or admitted afterwards.
 */
void roster_close(struct roster *roster, const struct plan *plan);
