/* SPDX-License-Identifier: MIT */
/* The addresses that --sources makes up, and the order in which they send. */
#pragma once

#include "plan.h"

struct sources {
	struct made_up made_up;
	struct turn *turns; /* frame i of the run takes turn i % turn_count */
	uint32_t turn_count;
};

/* All zero if the plan has one source. The caller frees `turns`. */
struct sources sources_make(const struct plan *plan);

/* The prefix that holds them all. */
struct prefix sources_prefix(const struct plan *plan);
