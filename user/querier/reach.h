/* SPDX-License-Identifier: MIT */
/* Tries the addresses that were given for a name. */
#pragma once

#include "querier/owners.h"

/*
 * Pings each one, for half a second at most, and then looks it up in the neighbour table.
 * `icmp` has a raw socket for IPv6 and one for IPv4, or -1.
 */
int reach_offers(struct owners *owners, const int icmp[2], const struct plan *plan,
		 struct error *error);
