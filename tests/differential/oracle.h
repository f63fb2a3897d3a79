/* SPDX-License-Identifier: MIT */
/* What the host would do with a frame if there were no XDP: a model stack, then the rule book. */
#pragma once

#include "frames.h"

struct expectation {
	/* A plain unicast query on this interface. Any other frame is not XDP's to touch. */
	bool is_ours;
	enum ni_kind kind;
	enum ni_outcome outcome;
	struct frame reply; /* if the outcome is one */
};

void expect(struct expectation *expected, const struct rulebook *book, const struct frame *frame,
	    uint64_t now_ms);
