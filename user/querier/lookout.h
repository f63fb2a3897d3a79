/* SPDX-License-Identifier: MIT */
/* The pause between the rounds of `scan --watch`. It looks out for changes, at little cost. */
#pragma once

#include "querier/scan_set.h"

/* Starts zeroed. */
struct lookout {
	uint64_t paid_until_ns;
};

/* Returns when the next round is due. With `hurry`, that is as soon as the rate allows. */
void lookout_wait(struct lookout *lookout, struct scan_set *set, bool hurry);
