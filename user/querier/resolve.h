/* SPDX-License-Identifier: MIT */
/* Who answers for a name, whether that is one node, and which address reaches it. */
#pragma once

#include "querier/querier.h"
#include "querier/sources.h"

enum {
	NAME_REPLIES_MAX = 64,
	CANDIDATES_MAX = 16,
};

/* The claims of one sender. A node may reply by each source, in each family and on each link. */
struct name_reply {
	const struct name_source *source;
	struct address_record *sender;
	bool itself;    /* the sender is known to be the node, and not a proxy */
	bool this_host; /* the node is */
	/* The node's addresses that this host would send to over that link. */
	struct address_record *candidates[CANDIDATES_MAX];
	size_t candidate_count;
	const struct peer *peer; /* NI's, whose lists have the node's other links too; or NULL */
};

struct name_replies {
	struct name_reply list[NAME_REPLIES_MAX];
	size_t count;
	bool overflowed;
};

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

/* Finds one reply for each node, and returns how many nodes there are. Pure. */
size_t replies_find_nodes(const struct name_replies *replies,
			  const struct name_reply *nodes[NAME_REPLIES_MAX]);

/* The best candidate that was reached, of this family or of AF_UNSPEC; or NULL. Pure. */
const struct endpoint *replies_choose(const struct name_replies *replies, int family);
