/* SPDX-License-Identifier: MIT */
/* Asks who answers for a name, and checks the addresses that they give. */
#pragma once

#include "querier/replies.h"

struct resolve {
	struct querier_set set;
	struct querier querier;
	struct transport transport;
	struct inventory inventory;
	struct name_client names;
	struct address_records records;
	struct name_replies replies;
	unsigned int rounds;
	uint64_t found_ns; /* when the first node replied, or 0 */

	struct endpoint *neighbours; /* that the other protocols have yet to ask directly */
	size_t neighbour_count;
	bool has_read_neighbours;
	struct pace pace;
	uint64_t last_asked_ns;
};

/* Takes CAP_NET_RAW and gives it up. It sends nothing yet. Close it also on failure. */
int resolve_open(struct resolve *resolve, const struct plan *plan, struct error *error);
void resolve_close(struct resolve *resolve);

/*
 * Once its set has run, adds NI's replies. Then it solicits and pings each sender and
 * candidate, for half a second at most, since the neighbour table could be out of date.
 */
void resolve_finish(struct resolve *resolve);
