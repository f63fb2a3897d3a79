/* SPDX-License-Identifier: MIT */
/* What the files of a census share. */
#pragma once

#include "querier/census.h"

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
