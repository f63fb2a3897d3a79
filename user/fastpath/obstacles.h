/* SPDX-License-Identifier: MIT */
/* What speaks against native XDP on a link, and what it would cost. None of it needs privileges. */
#pragma once

#include "fastpath/footprint.h"

struct situation {
	const struct inventory *inventory;
	const struct link *link;
	struct footprint footprint; /* offloads that we turned off count as on */
	bool foreign_vlans;         /* by foreign_vlans_exist() */
	bool unsettled;             /* nobody named it, and it may not have been set up yet */
	bool split_headers;         /* XDP has met frames with their headers in a second buffer */
};

struct obstacles {
	struct error reason; /* the first one */
	struct error hint;   /* how to clear them all; empty if that can't be done */
};

/* Returns whether native XDP would cost the link an offload, be blind, or be refused. */
bool obstacles_find(const struct situation *situation, struct obstacles *obstacles);

/* Fails for a kind of link that never has native XDP. */
int obstacles_check_kind(const struct link *link, struct error *error);

/* Fails if the link's MTU is more than native XDP is known to serve there. */
int obstacles_check_mtu(const struct inventory *inventory, const struct link *link,
			struct error *error);

/* What other traffic pays for native XDP there. */
void obstacles_native_cost(const struct situation *situation, struct error *cost);
