/* SPDX-License-Identifier: MIT */
/* Tries the addresses that were given for a name. The neighbour table could be out of date. */
#pragma once

#include "querier/owners.h"
#include "querier/probes.h"

/* Solicits and pings each owner's source and offers, for half a second at most. */
void reach_try(const struct probes *probes, struct owners *owners, const struct plan *plan);
