/* SPDX-License-Identifier: MIT */
/*
 * A link's two hooks, as one. Ours are the programs named PROGRAM_NAME, and of those that this
 * process can't open, the ones in the undo log. No other is ever touched. The caller keeps other
 * nixdp processes away from the link meanwhile.
 */
#pragma once

#include "fastpath/program.h"
#include "rules/inventory.h"

/*
 * A program of ours that can be replaced in place is. Any other stays until hook_remove_except(),
 * which also cleans up after a failure.
 */
int hook_attach(const struct hooks *hooks, const struct inventory *inventory, enum mode mode,
		const struct program *program, struct hook_position *position, struct error *error);

/* Removing returns as fastpath/mode.h describes. No program has the id 0. */
int hook_remove(const struct hooks *hooks, uint32_t id, struct error *error);

/* Also undoes whatever in the undo log the program that stays does not need. */
int hook_remove_except(const struct hooks *hooks, uint32_t id, struct error *error);

/*
 * The same at a low MTU. The link and those on it then get their own MTUs back. virtio-net on
 * Linux 6.1 lets the MTU rise under an XDP program, then loses every long frame, and won't give the
 * program up in any other way.
 */
int hook_remove_except_at_low_mtu(const struct hooks *hooks, uint32_t id, struct error *error);

/* The link is gone. What was done to it must not be undone on another that gets its index. */
void hook_forget(const struct hooks *hooks);

/* Where a program of ours is, or zeros. */
struct hook_position hook_find(const struct hooks *hooks, enum mode *mode);

/* Holds on to a program of ours that a swap would replace, so that it can be put back. */
struct hook_backup {
	int fd; /* -1 if there is none */
	uint32_t id;
	enum mode mode;
	enum hook_method method;
};

struct hook_backup hook_back_up(const struct hooks *hooks);
void hook_end_backup(const struct hooks *hooks, const struct hook_backup *backup, bool restore);

/* Makes a tc program the last again. On failure it is off. */
int hook_move_last(const struct hooks *hooks, const struct program *program,
		   struct hook_position *position, struct error *error);
