/* SPDX-License-Identifier: MIT */
/* The query loop. It carries out a plan: finds the nodes, and asks each by NI at a steady pace. */
#pragma once

#include <sys/param.h>

#include "querier/peers.h"
#include "querier/sources.h"
#include "querier/transport.h"

/* Runs when a socket is readable, and at the time that it last returned. NEVER_NS means done. */
typedef uint64_t querier_step(void *context, uint64_t now_ns);

struct querier {
	const struct plan *plan;

	/* What has been found. */
	struct peers peers;
	struct address_records records;
	struct notes notes; /* why the result may be incomplete */

	/* `scan` and `resolve` set these up before the loop runs. */
	struct inventory inventory;
	struct transport transport;
	struct name_client names;
	querier_step *step; /* works beside NI, and keeps the loop from ending. May be NULL */
	void *context;
	bool step_reads_probes; /* so their sockets wake the loop too */

	uint64_t start_ns;
	uint64_t listen_end_ns; /* for new nodes; `step` may change it */
	struct event_base *loop;
};

void querier_init(struct querier *querier, const struct plan *plan);
void querier_close(struct querier *querier);

/* Runs at least ten times a second. Returning false ends the run with what it has. */
typedef bool querier_observer(const struct querier *querier, uint64_t elapsed_ms);

/* Runs once. It takes CAP_NET_RAW, and leaves the process with no capabilities. */
int querier_run(struct querier *querier, querier_observer *observer, struct error *error);

/* After that, runs the loop again for `step` alone, with the probes' sockets. */
void querier_run_probes(struct querier *querier, querier_step *step, void *context);

/* Spaces packets out, in bursts of at most PACE_BURST. */
struct pace {
	uint64_t interval_ns;
	uint64_t paid_until_ns;
};

enum {
	PACE_BURST = 16,
};

static inline struct pace pace_of(unsigned int per_second)
{
	return (struct pace){.interval_ns = NS_PER_SECOND / per_second};
}

static inline bool pace_allows(const struct pace *pace, uint64_t now_ns)
{
	return pace->paid_until_ns < now_ns + PACE_BURST * pace->interval_ns;
}

static inline void pace_pay(struct pace *pace, size_t packets, uint64_t now_ns)
{
	pace->paid_until_ns = MAX(pace->paid_until_ns, now_ns) + packets * pace->interval_ns;
}

/* When to come back, after it has not allowed a packet. */
static inline uint64_t pace_next_ns(const struct pace *pace)
{
	return pace->paid_until_ns - PACE_BURST / 2 * pace->interval_ns;
}
