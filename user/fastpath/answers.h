/* SPDX-License-Identifier: MIT */
/* Prepares replies in one half of ni_answers and ni_bodies. */
#pragma once

#include "fastpath/maps.h"
#include "rules/rulebook.h"

/* One half of a map, filled from its start. `needed` goes on counting past the capacity. */
struct shelf {
	uint32_t first;
	uint32_t capacity;
	uint32_t needed;
};

/* It lies past the end of any map, so every query that needs it is passed up. */
#define BLANK_ROW (UINT32_MAX - NI_COLUMNS)

/* Its memory starts zeroed. With no capacity it only measures, and needs none. */
struct answer_writer {
	const struct rulebook *book;
	struct ni_answer *answers; /* both start at their shelf's first */
	struct ni_cell *bodies;
	struct shelf answer_shelf;
	struct shelf cell_shelf;
};

/* The replies that list no addresses. This comes first. */
void answers_write_kinds(struct answer_writer *writer, struct ni_host *host);

/* Both return where the row starts, or BLANK_ROW if there was no room for all of it. */
uint32_t answers_write_node(struct answer_writer *writer);
uint32_t answers_write_link(struct answer_writer *writer, const struct link *link);
