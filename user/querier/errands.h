/* SPDX-License-Identifier: MIT */
/* Decides what a scan still has to ask about each address. Pure. */
#pragma once

#include "querier/listing.h"

/*
 * Sets `wanted` in the errands of every sighting. Returns whether that is not the last word, since
 * NI goes first and some node has not had its time to reply.
 */
bool errands_review(struct sightings *sightings, const struct peers *peers, const struct plan *plan,
		    uint64_t now_ns);

/* Whether to send now. The errand then counts as run. */
bool errand_take(struct errand *errand, const struct plan *plan, uint64_t now_ns);

/* When it is next due or is given up; NEVER_NS if it is over. */
uint64_t errand_next_ns(const struct errand *errand, uint64_t now_ns);
