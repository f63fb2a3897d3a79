/* SPDX-License-Identifier: MIT */
/* What the host would do with a frame if there were no XDP: a model stack, then the rule book. */
#pragma once

#include "frames.h"

/* How much of what tables_measure() asks for the maps have. */
enum room {
	ROOM_SHORT,
	ROOM_FOR_LINKS,
	ROOM_FOR_HOST,
	ROOM_NEVER, /* no maps have so much */
};

struct expectation {
	/* A plain unicast query on this interface. Any other frame is not XDP's to touch. */
	bool is_ours;
	enum room forgery_seen_with; /* with this much it gets no reply, being from ourselves */
	enum room finished_with;     /* with this much, the fast path may not pass it up */
	enum ni_kind kind;
	enum ni_outcome outcome;
	struct frame reply; /* if the outcome is one */
};

void expect(struct expectation *expected, const struct rulebook *book, const struct frame *frame,
	    uint64_t now_ms);
