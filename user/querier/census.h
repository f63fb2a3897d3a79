/* SPDX-License-Identifier: MIT */
/* The part of a scan that is not NI: finding addresses, checking whose they are, and naming. */
#pragma once

#include "querier/listing.h"
#include "querier/naming.h"
#include "querier/pace.h"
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
	int icmp6, icmp4, arp;       /* or -1 */
	struct icmp_inbox *inbox;
	struct naming naming;
	struct subnets prefixes, sweep;
	unsigned int prefix_calls;
	size_t swept, contacted;
	struct pace sweep_pace, errand_pace;
	uint64_t now_ns, listen_end_ns, review_ns;
	bool early; /* a later review may find more to ask */
};

/* Takes CAP_NET_RAW, and sends nothing yet. Close it also on failure. */
int census_open(struct census *census, struct peers *peers, const struct plan *plan,
		struct error *error);
void census_close(struct census *census);

/* The result, once a survey with its `companion` has ended. */
void census_list(struct census *census, struct listing *listing);
