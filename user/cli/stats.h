/* SPDX-License-Identifier: MIT */
/* The counters of the attached interfaces at one moment, and the three ways to print them. */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/text.h"
#include "ni_outcomes.h"

enum path {
	PATH_XDP,
	PATH_CONTROL,
	PATH_COUNT,
};

struct reading {
	int link;
	char name[TEXT_ESCAPED_SIZE(IF_NAMESIZE)]; /* safe to print */
	bool up;
	bool answering;
	bool in_kernel;
	uint64_t time_ns;
	struct ni_counters totals[PATH_COUNT];
	/* Since the reading before, if `seconds` is not 0. */
	struct ni_counters changes[PATH_COUNT];
	double seconds;
};

struct readings {
	struct reading *items;
	size_t count;
};

void stats_print_table(const struct readings *readings);
void stats_print_json(const struct readings *readings);
void stats_print_prometheus(const struct readings *readings);
