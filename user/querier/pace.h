/* SPDX-License-Identifier: MIT */
/* Spaces packets out, in bursts of at most 16. */
#pragma once

#include <stdbool.h>
#include <sys/param.h>

#include "base/clock.h"

enum {
	PACE_BURST = 16,
};

struct pace {
	uint64_t interval_ns;
	uint64_t paid_until_ns;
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
