/* SPDX-License-Identifier: MIT */
/* The targets of `query`, which share their sockets and the room in the neighbour table. */
#pragma once

#include "querier/querier.h"

enum {
	TARGETS_MAX = 4096,
};

struct target {
	char *text;
	struct plan plan;
	struct querier querier;

	/* While it is held, until it has answered ARP or neighbour discovery. */
	const struct link *link;
	const struct host_address *own;
	unsigned int solicitations;
	uint64_t first_solicited_ns;
};

/* Starts zeroed. */
struct targets {
	struct target *list;
	size_t count;
	struct querier_set set;

	struct inventory inventory;
	struct transport probes;
	struct index held; /* by address */
	struct pace pace;
	size_t room[2]; /* for neighbours: IPv6 ones, and IPv4 ones */
};

/* Returns the new one, whose plan the caller fills. It lasts until the next is added. */
struct target *targets_add(struct targets *targets, const char *text);

/* Takes CAP_NET_RAW and gives it up. It sends nothing until its set runs. */
int targets_open(struct targets *targets, struct error *error);

/* A raw socket is a privilege, and printing the result can block for long. */
void targets_close_sockets(struct targets *targets);
void targets_free(struct targets *targets);
