/* SPDX-License-Identifier: MIT */
/* The event loop of the commands that ask: one function does whatever is due, at a steady pace. */
#pragma once

#include <sys/param.h>

#include "base/loop.h"

/*
 * Runs when a socket is readable, at the time that it last returned, and at least ten times a
 * second. NEVER_NS means done.
 */
typedef uint64_t loop_step(void *context, uint64_t now_ns);

/* Starts zeroed. */
struct step_loop {
	struct event_base *base;
	struct event *timer;
	struct event **watches;
	size_t watch_count;
	loop_step *step;
	void *context;
};

/* For when all raw sockets are open, since it leaves the process with no capabilities. */
int step_loop_open(struct step_loop *loop, struct error *error);
void step_loop_close(struct step_loop *loop);

/* Has a socket wake the next run, unless it is -1. */
void step_loop_watch(struct step_loop *loop, int fd);
void step_loop_run(struct step_loop *loop, loop_step *step, void *context);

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
