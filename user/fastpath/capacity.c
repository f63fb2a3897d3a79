// SPDX-License-Identifier: MIT
#include "fastpath/capacity.h"

#include <sys/param.h>

enum {
	KIND_ANSWERS = NI_CLASS_COUNT * NI_KIND_COUNT,
	NAME_CELLS = 2 * NI_BODY_CELLS_MAX, /* Node Name and Domain Name */
	SPARE_POLICIES = 3,                 /* for links that get settings of their own */
};

static const struct table_sizes least = {1, 256 * SLOTS_PER_ADDRESS, KIND_ANSWERS + 32 * NI_COLUMNS,
					 1024, 1};
static const struct table_sizes largest = {0, 65536 * SLOTS_PER_ADDRESS, 16384 * NI_COLUMNS, 262144,
					   4096};

static uint32_t with_headroom(uint32_t needed, uint32_t more, uint32_t min, uint32_t max)
{
	return MIN(MAX(needed + needed / 2 + more, min), max);
}

struct table_sizes capacity_plan(const struct table_sizes *needed)
{
	return (struct table_sizes){
		.links = MAX(needed->links, least.links),
		.slots = with_headroom(needed->slots, 0, least.slots, largest.slots),
		.answers = with_headroom(needed->answers, 0, least.answers, largest.answers),
		.cells = with_headroom(needed->cells, NAME_CELLS, least.cells, largest.cells),
		.policies = with_headroom(needed->policies, needed->links > 1 ? SPARE_POLICIES : 0,
					  least.policies, largest.policies),
	};
}

struct table_sizes capacity_with_margin(const struct table_sizes *needed)
{
	return (struct table_sizes){needed->links, needed->slots + needed->slots / 8,
				    needed->answers + needed->answers / 8,
				    needed->cells + needed->cells / 8,
				    needed->policies + needed->policies / 8};
}

bool capacity_is_outgrown(const struct table_sizes *capacity, const struct table_sizes *needed)
{
	return MIN(needed->slots, largest.slots) > capacity->slots ||
	       MIN(needed->answers, largest.answers) > capacity->answers ||
	       MIN(needed->cells, largest.cells) > capacity->cells ||
	       MIN(needed->policies, largest.policies) > capacity->policies;
}

bool capacity_is_largest(const struct table_sizes *capacity)
{
	return capacity->slots >= largest.slots || capacity->answers >= largest.answers;
}
