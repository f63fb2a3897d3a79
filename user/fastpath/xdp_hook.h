/* SPDX-License-Identifier: MIT */
/* A link's XDP hook. Programs go on and off through fastpath/hook.h, which keeps the undo log. */
#pragma once

#include "fastpath/program.h"

/* Changes nothing. Fails if what is on the hook is sure to keep us out. */
int xdp_hook_check(const struct hooks *hooks, enum mode mode, struct error *error);

/* Whether libxdp's dispatcher could be tried at all. */
bool xdp_hook_can_share(void);

/*
 * Attaches under libxdp's dispatcher if that works, and else directly. A directly attached program
 * of ours is replaced in place, while one under the dispatcher stays. On failure the hook is as it
 * was.
 */
int xdp_hook_attach(const struct hooks *hooks, enum mode mode, const struct program *program,
		    struct hook_position *position, struct error *error);

int xdp_hook_remove(const struct hooks *hooks, struct selection selection, struct error *error);

/* Where a program of ours is, or zeros. */
struct hook_position xdp_hook_find(const struct hooks *hooks, enum mode *mode);

/* Whether it is certain that no program of ours is there. */
bool xdp_hook_lacks_ours(const struct hooks *hooks);

/* Attaches a loaded program directly, if the hook is free. */
void xdp_hook_put_back(int link, enum mode mode, int fd);

/* Removes the pins that a dispatcher leaves behind when its link is deleted. */
void xdp_hook_forget(int link);

/* The id of the program on the hook, which may be a dispatcher, or 0. Needs no privileges. */
uint32_t xdp_hook_program_id(int link);
