/* SPDX-License-Identifier: MIT */
/* The part of resolving a name that is not NI: it asks the other protocols, and tries addresses. */
#pragma once

#include "querier/naming.h"
#include "querier/owners.h"
#include "querier/probes.h"

struct lookup {
	const struct plan *plan;
	struct companion companion;
	struct owners *owners;
	struct notes troubles; /* why the result may be incomplete */

	struct inventory inventory;
	struct probes probes;
	struct naming *namings; /* for each link */
	size_t naming_count;
	unsigned int calls;
	uint64_t found_ns; /* when the first owner replied, or 0 */
};

/* Takes CAP_NET_RAW, and sends nothing yet. Close it also on failure. */
int lookup_open(struct lookup *lookup, const struct plan *plan, struct error *error);
void lookup_close(struct lookup *lookup);

/* Completes `owners`, once a survey with its `companion` has ended and the peers are closed. */
void lookup_finish(struct lookup *lookup, const struct peers *peers);
