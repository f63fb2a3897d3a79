/* SPDX-License-Identifier: MIT */
/* How large a program's maps are made. That can change only with the program. */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/tables.h"

/* Room for all that is needed to grow by half, and for any names and rules that a reload brings. */
struct table_sizes capacity_plan(const struct table_sizes *needed);

/* An eighth more. */
struct table_sizes capacity_with_margin(const struct table_sizes *needed);

/* Whether larger maps would hold more of what is needed. */
bool capacity_is_outgrown(const struct table_sizes *capacity, const struct table_sizes *needed);

/* Whether no maps hold more addresses, or more lists of them. */
bool capacity_is_largest(const struct table_sizes *capacity);

/*
 * What a program is replaced for, when that outgrows its maps. Some NICs restart at every swap of
 * an XDP program, so other links' addresses are no reason there.
 */
static inline const struct table_sizes *capacity_must_hold(const struct tables_usage *usage,
							   enum mode mode)
{
	return mode == MODE_TC ? &usage->for_host : &usage->for_links;
}
