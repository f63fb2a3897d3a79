// SPDX-License-Identifier: MIT
#include "fastpath/capacity.h"

#include <sys/param.h>

enum {
	KIND_ANSWERS = NI_CLASS_COUNT * NI_KIND_COUNT,
	NAME_CELLS = 2 * NI_BODY_CELLS_MAX, /* Node Name and Domain Name */
};

/* The kernel gives a map whole pages, and the compact sizes all but fill theirs. */
static const struct table_sizes compact = {56 * SLOTS_PER_ADDRESS, KIND_ANSWERS + 4 * NI_COLUMNS,
					   128, 0, NI_SOURCE_SETS_MAX / 16};
static const struct table_sizes least_large = {
	256 * SLOTS_PER_ADDRESS, KIND_ANSWERS + 32 * NI_COLUMNS, 1024, 0, NI_SOURCE_SETS_MAX};
static const struct table_sizes largest = {65536 * SLOTS_PER_ADDRESS, 16384 * NI_COLUMNS, 262144, 0,
					   0};

static uint32_t with_headroom(uint32_t needed, uint32_t more, uint32_t least, uint32_t most)
{
	return MIN(MAX(needed + needed / 2 + more, least), most);
}

struct table_sizes capacity_plan(const struct rulebook *book, bool large)
{
	struct tables_usage usage = tables_measure(book, large);
	const struct table_sizes *growing = large ? &usage.for_host : &usage.for_link;
	const struct table_sizes *least = large ? &least_large : &compact;
	uint32_t more_cells = NAME_CELLS + (large ? 0 : usage.for_node.cells - growing->cells);

	return (struct table_sizes){
		.slots = with_headroom(growing->slots, 0, least->slots, largest.slots),
		.answers = with_headroom(growing->answers, 0, least->answers, largest.answers),
		.cells = with_headroom(growing->cells, more_cells, least->cells, largest.cells),
		.policies = book->node.policy->icmp4 ? 2 : 1,
		.source_sets = least->source_sets,
	};
}

bool capacity_is_outgrown(const struct table_sizes *capacity, const struct tables_usage *usage)
{
	const struct table_sizes *needed = &usage->for_link;

	return (needed->slots > capacity->slots && !capacity_is_largest(capacity)) ||
	       (needed->cells > capacity->cells && capacity->cells < largest.cells);
}

bool capacity_is_large(const struct table_sizes *capacity)
{
	return capacity->source_sets == least_large.source_sets;
}

bool capacity_is_largest(const struct table_sizes *capacity)
{
	return capacity->slots == largest.slots;
}

uint32_t capacity_source_sets(bool large)
{
	return (large ? least_large : compact).source_sets;
}
