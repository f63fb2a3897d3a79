/* SPDX-License-Identifier: MIT */
/*
 * A link's XDP hook. Ours are the programs named PROGRAM_NAME; no other is ever touched. The caller
 * keeps other nixdp processes away from the link meanwhile.
 */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/program.h"

struct hook_survey {
	enum mode mode; /* MODE_NONE if the hook is free */
	bool dispatcher;
	char foreign[64]; /* the name of someone else's program, or empty */
};

struct hook_position {
	uint32_t program_id;
	bool dispatcher;
};

int hook_survey(int link, struct hook_survey *survey, struct error *error);

/*
 * Attaches under libxdp's dispatcher if that works, and else directly. A directly attached program
 * of ours is replaced in place. One under the dispatcher stays, until hook_remove_except(). On
 * failure the hook is as it was.
 */
int hook_attach(int link, enum mode mode, const struct program *program,
		struct hook_position *position, struct error *error);

/* Both return how many programs they removed, or -1. No program has the id 0. */
int hook_remove(int link, uint32_t id, struct error *error);
int hook_remove_except(int link, uint32_t id, struct error *error);

/* Holds on to a directly attached program of ours, so that it can be put back if a swap fails. */
struct hook_bookmark {
	int fd; /* -1 if there is none */
	uint32_t id;
	enum mode mode;
};

struct hook_bookmark hook_mark(int link);
void hook_unmark(int link, const struct hook_bookmark *bookmark, bool restore);

/* Removes the pins that a dispatcher leaves behind when its link is deleted. */
void hook_forget(int link);

/* Whether the program, or for one under a dispatcher any program, is there. Needs no privileges. */
bool hook_holds(int link, const struct hook_position *position);
