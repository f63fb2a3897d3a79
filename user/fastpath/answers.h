/* SPDX-License-Identifier: MIT */
/* Prepares replies in one half of ni_answers and ni_bodies. */
#pragma once

#include "fastpath/program.h"
#include "rules/rulebook.h"

/* One half of a map, filled from its start. `needed` goes on counting past the capacity. */
struct shelf {
	uint32_t first;
	uint32_t capacity;
	uint32_t needed;
};

/* With no capacity it only measures, and needs no memory. */
struct answer_writer {
	const struct rulebook *book;
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct shelf answer_shelf;
	struct shelf cell_shelf;
	uint32_t blank_row; /* it passes every query */
};

/* The replies that don't depend on a link. This comes first. */
void answers_write_host(struct answer_writer *writer, struct ni_host *host);

/* Returns where the link's row starts: the blank row, if there was no room for all of it. */
uint32_t answers_write_link(struct answer_writer *writer, const struct link *link);
