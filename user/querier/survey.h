/* SPDX-License-Identifier: MIT */
/* Carries out a plan: finds the nodes, and holds a paced conversation with each. */
#pragma once

#include "querier/peers.h"
#include "querier/pending.h"

/* Is called at least ten times a second. Returning false ends the survey with what it has. */
typedef bool survey_observer(const struct plan *plan, const struct peers *peers,
			     uint64_t elapsed_ms);

/* What a survey shares with its companion. */
struct survey_state {
	struct peers *peers;
	struct pending pending;
	uint64_t start_ns;
	uint64_t listen_end_ns; /* the companion may change it */
};

/* Work with other protocols, which goes on beside a survey and keeps it from ending. */
struct companion {
	/* Is called when a socket is readable too. Returns when to come back, or NEVER_NS. */
	uint64_t (*take_turn)(void *context, struct survey_state *survey, uint64_t now_ns);
	/* Whether it stands in for the conversation with this neighbour. May be NULL. */
	bool (*covers)(void *context, const struct address *neighbour);
	void *context;
	int fds[2 * PLAN_LINKS_MAX];
	size_t fd_count;
};

static inline void companion_watch(struct companion *companion, int fd)
{
	if (fd >= 0)
		companion->fds[companion->fd_count++] = fd;
}

/*
 * Adds to a list of peers. `companion` may be NULL. It takes CAP_NET_RAW, and leaves the process
 * with no capabilities.
 */
int survey_run(struct peers *peers, const struct plan *plan, const struct companion *companion,
	       survey_observer *observer, struct error *error);
