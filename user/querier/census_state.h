/* SPDX-License-Identifier: MIT */
/* What the files of a census share. */
#pragma once

#include "querier/listing.h"
#include "querier/naming.h"
#include "querier/pace.h"
#include "querier/probes.h"
#include "querier/subnets.h"
#include "querier/survey.h"

struct census {
	const struct plan *plan;
	struct peers *peers;
	struct companion companion;
	struct inventory inventory;
	const struct link *link;
	struct sightings sightings;
	struct notes troubles; /* why the result may be incomplete */

	struct survey_state *survey; /* during a turn */
	struct probes probes;
	struct naming naming;
	struct subnets prefixes, sweep;
	unsigned int prefix_calls;
	size_t swept, contacted;
	struct pace sweep_pace, errand_pace;
	uint64_t now_ns, listen_end_ns, review_ns;
	bool early; /* a later review may find more to ask */
};

/* Reads its sockets. */
void census_hear(struct census *census);

/* Reads the neighbour tables, and what the survey has found. */
void census_take_stock(struct census *census);

/* Sends what is due. Returns when to come back, or NEVER_NS. */
uint64_t census_ask(struct census *census);

static inline bool census_is_ours(const struct census *census, const struct address *address)
{
	const struct host_address *own =
		inventory_find(&census->inventory, address, census->link->index);

	return own && own->link == census->link->index;
}

/* Our address in its subnet, or NULL. */
static inline const struct address *census_source_for(const struct census *census,
						      const struct address *address)
{
	const struct host_address *own =
		inventory_find_subnet(&census->inventory, census->link, address);

	return own ? &own->address : NULL;
}
