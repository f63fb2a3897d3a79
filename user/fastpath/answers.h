/* SPDX-License-Identifier: MIT */
/* Turns what the rule book would say into rows of ni_answers, with their bodies. */
#pragma once

#include "ni_maps.h"
#include "rules/rulebook.h"

/* An index past the end of any map, so every query that needs it is passed up. */
#define BLANK (UINT32_MAX - NI_COLUMNS)

/* A part of one map, filled from its start. `needed` goes on counting past the capacity. */
struct region {
	uint32_t first;
	uint32_t capacity;
	uint32_t needed;
};

static inline bool region_has_room(const struct region *region)
{
	return region->needed <= region->capacity;
}

/* Returns the index in the map, or BLANK if they don't fit. */
static inline uint32_t region_reserve(struct region *region, uint32_t count)
{
	region->needed += count;
	return region->capacity && region_has_room(region) ? region->first + region->needed - count
							   : BLANK;
}

/* Where rows go. With no capacity they are only measured. */
struct answer_store {
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct region rows, cells;
};

/* The replies that list no addresses, for each class of source. */
void answers_store_kinds(struct answer_store *store, const struct rulebook *book,
			 struct ni_host *host);

/* The replies that list a link's addresses, or the node's if `link` is NULL. Returns their row. */
uint32_t answers_store_lists(struct answer_store *store, const struct rulebook *book,
			     const struct link *link);
