/* SPDX-License-Identifier: MIT */
/*
 * What attaching has done to a link, kept in a run-time file so that any later command can undo it.
 * Each change is written down before it is made, so a kill loses none. Later releases read this
 * file too: fields may be added at its end, and read as zero from a shorter one.
 */
#pragma once

#include "rules/inventory.h"

enum {
	UNDO_LOG_LINKS_MAX = 64,
	UNDO_LOG_PROGRAMS_MAX = 16,
};

struct undo_log {
	/* The last program that was attached at each hook, or 0 once none is left there. */
	uint32_t xdp_program;
	uint32_t tc_program;
	uint32_t unmarked_qdisc; /* we may have made one that does not have our mark yet */
	struct lost_offloads {
		int32_t link; /* 0 in a free entry */
		uint32_t offloads;
	} lost[UNDO_LOG_LINKS_MAX];
	/* The last that were about to be attached, newest first. None is under the dispatcher. */
	uint32_t loaded[UNDO_LOG_PROGRAMS_MAX];
};

/* Returns false, with an empty log, if there is no such file. */
bool undo_log_read(struct undo_log *undo_log, const char *path);
int undo_log_write(const struct undo_log *undo_log, const char *path, struct error *error);

/* For one who can't open a program to read its name, these tell which are ours. */
void undo_log_add_loaded(struct undo_log *undo_log, uint32_t id);
bool undo_log_has_loaded(const struct undo_log *undo_log, uint32_t id);
bool undo_log_has_program(const struct undo_log *undo_log, uint32_t id);

/* Those that attaching has turned off on a link. */
uint32_t undo_log_offloads(const struct undo_log *undo_log, int link);

/* Before XDP is attached: adds the offloads that this may turn off, on the link and below it. */
int undo_log_add_offloads(struct undo_log *undo_log, const struct inventory *inventory,
			  const struct link *link, struct error *error);

/* Afterwards: forgets those that are still on. */
void undo_log_trim_offloads(struct undo_log *undo_log);

/* Keeps only what was done to the links below it. */
void undo_log_forget_link(struct undo_log *undo_log, int link);

/* Turns them on again, and forgets them, also after a failure. */
int undo_log_restore_offloads(struct undo_log *undo_log, struct error *error);
