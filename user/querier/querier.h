/* SPDX-License-Identifier: MIT */
/* A querier carries out a plan: it finds the nodes, and asks each by NI. Many can run at once. */
#pragma once

#include "querier/peers.h"
#include "querier/transport.h"

enum {
	/* For all of a set's queriers together. */
	SET_PEERS_MAX = 16 * PEERS_MAX,
	SET_ANSWER_BYTES_MAX = 8 * PEERS_ANSWER_BYTES_MAX,
};

/* Starts zeroed, but for the first group of fields. */
struct querier {
	const struct plan *plan;
	struct transport *transport;           /* others may share it */
	const struct address_records *records; /* a scan's, or NULL */
	bool held;                             /* it does not start until that is cleared */

	struct peers peers;
	struct error failure;   /* why it could not ask, or empty */
	uint64_t start_ns;      /* 0 until it starts */
	uint64_t listen_end_ns; /* for new nodes; the set's `step` may change it */

	struct address *link_locals; /* ours, where a name is sought */
	unsigned int rounds;         /* sent so far */
	bool wants_neighbours;
	bool decided; /* the plan wants one node, and that is `chosen` */
	struct endpoint chosen;
};

static inline bool querier_has_failed(const struct querier *querier)
{
	return querier->failure.text[0];
}

void querier_free(struct querier *querier);

/* Runs at least ten times a second. Returning false ends the run with what it has. */
struct querier_set;
typedef bool querier_observer(const struct querier_set *set, uint64_t elapsed_ms);

/* Starts zeroed. It borrows the queriers. */
struct querier_set {
	struct querier **list;
	size_t count;
	struct transport **transports;
	size_t transport_count;
	struct step_loop loop;
	struct notes notes; /* why the result may be incomplete */

	loop_step *step; /* works beside NI, and keeps the run from ending. May be NULL */
	void *context;
};

void querier_set_add(struct querier_set *set, struct querier *querier);
void querier_set_close(struct querier_set *set);

/* Its loop must be open. `observer` may be NULL. Queriers that are started anew can run again. */
void querier_set_run(struct querier_set *set, querier_observer *observer);
