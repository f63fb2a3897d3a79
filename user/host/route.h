/* SPDX-License-Identifier: MIT */
/* What the kernel's IPv6 routing knows and the inventory does not. Needs no privileges. */
#pragma once

#include "rules/inventory.h"

/* Whether a packet that arrives on `link` for this address is for an anycast address of ours. */
bool route_is_anycast(const struct address *destination, int link);

/*
 * Chooses the source of a reply to `peer` over `link`: the kernel's choice, but always a usable
 * address in the inventory and never a temporary one. Returns false if there is none.
 */
bool route_choose_source(const struct inventory *inventory, const struct address *peer, int link,
			 struct address *source);
