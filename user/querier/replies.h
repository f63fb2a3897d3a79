/* SPDX-License-Identifier: MIT */
/* Whether the replies for a name are one node's, and which address reaches it. Pure. */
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

bool reply_is_proxy(const struct name_reply *reply);

/* Finds one reply for each node, and returns how many nodes there are. */
size_t replies_find_nodes(const struct name_replies *replies,
			  const struct name_reply *nodes[NAME_REPLIES_MAX]);

/* The best candidate that was reached, of this family or of AF_UNSPEC; or NULL. */
const struct endpoint *replies_choose(const struct name_replies *replies, int family);
