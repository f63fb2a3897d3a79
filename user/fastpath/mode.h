/* SPDX-License-Identifier: MIT */
/* Where the fast path runs: its mode, and its place on a link's hooks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum mode {
	MODE_AUTO,
	MODE_NATIVE,
	MODE_GENERIC,
	MODE_NONE, /* nowhere: the control plane answers everything */
	MODE_TC,
	MODE_COUNT,
};

static inline const char *mode_name(enum mode mode)
{
	static const char *const names[MODE_COUNT] = {"auto", "native", "generic", "none", "tc"};

	return names[mode];
}

static inline bool mode_is_xdp(enum mode mode)
{
	return mode == MODE_NATIVE || mode == MODE_GENERIC;
}

/* A link's hooks, and the path of its undo log. */
struct hooks {
	int link;
	const char *undo_log;
	bool had_program; /* for an attachment that is too old to have an undo log */
};

enum hook_method {
	METHOD_NONE,
	METHOD_DIRECT,
	METHOD_DISPATCHER,
	METHOD_TCX,
	METHOD_CLSACT,
	METHOD_COUNT,
};

static inline const char *method_name(enum hook_method method)
{
	static const char *const names[METHOD_COUNT] = {"none", "direct", "dispatcher", "tcx",
							"clsact"};

	return names[method];
}

struct hook_position {
	uint32_t program_id;
	enum hook_method method;
	bool has_company; /* at the tc hook: someone else's program or filter runs first */
};

/* Picks among our programs: the one with this id, or all others. No program has the id 0. */
struct selection {
	uint32_t id;
	bool others;
};

static inline bool is_selected(struct selection selection, uint32_t id)
{
	return (id == selection.id) != selection.others;
}

/* Removing returns how many programs went, -1, or one of these. Each failure sets the error. */
enum {
	HOOK_UNREADABLE = -2,
	HOOK_MTU_TOO_LARGE = -3, /* the driver keeps the program until the MTU is lower */
};
