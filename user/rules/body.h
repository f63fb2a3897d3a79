/* SPDX-License-Identifier: MIT */
/* What a successful reply says. Both paths send only bodies that were written here. */
#pragma once

#include "rules/rulebook.h"

struct body {
	uint16_t flags;
	bool perishable; /* it holds a TTL that counts down, so it must not be kept */
	size_t size;
	uint8_t data[NI_DOMAIN_DATA_MAX];
};

/* `flags` are the query's. `now_ms` is on the clock of the addresses' lifetimes. */
void body_write(struct body *body, const struct rulebook *book, enum ni_kind kind, uint16_t flags,
		const struct match *match, uint64_t now_ms);

/* Node Name gives the same body for every address of ours, except those for which this holds. */
bool body_perishes_with(const struct rulebook *book, const struct host_address *address);

/* Bit N says that a Node Name reply has no room for the node's name N. */
uint64_t body_names_left_out(const struct node *node);
