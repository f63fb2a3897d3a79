/* SPDX-License-Identifier: MIT */
/*
 * What attaching has done to a link, kept in a run-time file so that any later command can undo it.
 * Each change is written down before it is made, so a kill loses none. Later releases read this
 * file too: fields may be added at its end, and read as zero from a shorter one.
 */
#pragma once

#include "rules/inventory.h"

enum {
	FOOTPRINT_LINKS_MAX = 64,
};

struct footprint {
	/* The last program that was attached at each hook, or 0 once none is left there. */
	uint32_t xdp_program;
	uint32_t tc_program;
	uint32_t unmarked_qdisc; /* we may have made one that does not bear our mark yet */
	struct lost_offloads {
		int32_t link; /* 0 in a free entry */
		uint32_t offloads;
	} lost[FOOTPRINT_LINKS_MAX];
};

/* Returns false, with an empty footprint, if there is no such file. */
bool footprint_read(struct footprint *footprint, const char *path);
int footprint_write(const struct footprint *footprint, const char *path, struct error *error);

/* Those that attaching has turned off on a link. */
uint32_t footprint_offloads(const struct footprint *footprint, int link);

/* Before XDP is attached: adds the offloads that this may turn off, on the link and below it. */
int footprint_add_offloads(struct footprint *footprint, const struct inventory *inventory,
			   const struct link *link, struct error *error);

/* Afterwards: forgets those that are still on. */
void footprint_trim_offloads(struct footprint *footprint);

/* Keeps only what was done to the links below it. */
void footprint_forget_link(struct footprint *footprint, int link);

/* Turns them on again, and forgets them, also after a failure. */
int footprint_restore_offloads(struct footprint *footprint, struct error *error);
