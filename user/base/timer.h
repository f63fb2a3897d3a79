/* SPDX-License-Identifier: MIT */
#pragma once

#include <event2/event.h>

#include "base/clock.h"

/* Makes a timer fire at a time of clock_ms(), or at once if that is past. */
static inline void timer_set(struct event *timer, uint64_t at_ms)
{
	uint64_t now = clock_ms();
	uint64_t left = at_ms > now ? at_ms - now : 0;
	struct timeval delay = {
		.tv_sec = (time_t)(left / MS_PER_SECOND),
		.tv_usec = (suseconds_t)(left % MS_PER_SECOND * NS_PER_MS / NS_PER_US),
	};

	evtimer_add(timer, &delay);
}
