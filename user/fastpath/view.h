/* SPDX-License-Identifier: MIT */
/* Writes ni_view: what the fast path was given for each link, as text. */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/tables.h"

struct view_input {
	const struct rulebook *book; /* the one that was last published for the link */
	uint32_t entry;              /* in ni_links and ni_counters */
	uint32_t counters_map;       /* the id of ni_counters */
	enum mode mode;
	const char *pause; /* why the program passes everything up, or NULL */
	bool evicted;      /* it is no longer on the link */
};

int view_write(const struct maps *maps, const struct view_input *input, struct error *error);
void view_remove(const struct maps *maps, int link);
