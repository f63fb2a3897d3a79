/* SPDX-License-Identifier: MIT */
/* How large a program's maps are made. That can change only with the program. */
#pragma once

#include "fastpath/tables.h"

/*
 * Each link has maps of its own, so room for the whole host in each would grow with the square of
 * the links. Only so many of them get it.
 */
enum {
	LARGE_MAPS_MAX = 4,
};

/*
 * Room for the link to grow by half, and for any names and rules that a reload may bring. With
 * `large` the same goes for the other links' addresses, and else only a few of those fit.
 */
struct table_sizes capacity_plan(const struct rulebook *book, bool large);

/* Whether larger maps would hold more of the link's own addresses. */
bool capacity_is_outgrown(const struct table_sizes *capacity, const struct tables_usage *usage);

/* Whether the maps were planned for the whole host. */
bool capacity_is_large(const struct table_sizes *capacity);

/* Whether no maps hold more addresses. */
bool capacity_is_largest(const struct table_sizes *capacity);

/* For a limiter that is in no map. */
uint32_t capacity_source_sets(bool large);
