/* SPDX-License-Identifier: MIT */
/* Chooses the mode for a link, and says why and at what cost. Nothing here changes the link. */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/undo_log.h"

struct mode_input {
	const struct inventory *inventory;
	const struct link *link;
	struct undo_log undo_log; /* offloads that we turned off count as on */
	bool foreign_vlans;       /* by foreign_vlans_exist() */
	bool by_pattern;          /* nobody named it */
	bool unsettled;           /* also, it may not have been set up yet */
	bool split_headers;       /* XDP has met frames with their headers in a second buffer */
};

/* What speaks against native XDP on a link. Finding them needs no privileges. */
struct obstacles {
	struct string reason; /* the first one */
	struct string hint;   /* how to clear them all; empty if that can't be done */
};

/* Returns whether native XDP would cost the link an offload, be blind, or be refused. */
bool attachment_find_obstacles(const struct mode_input *input, struct obstacles *obstacles);

/* Fails if the link's MTU is more than native XDP is known to serve there. */
int attachment_check_mtu(const struct inventory *inventory, const struct link *link,
			 struct error *error);

struct attachment {
	enum mode mode; /* never MODE_AUTO */
	bool automatic;
	bool provisional;              /* until the link comes up */
	struct hook_position position; /* zero until it is attached, and in MODE_NONE */
	struct string reason;
	struct string cost;
	struct string native_hint; /* empty unless MODE_AUTO passed over what could be had */
};

/* Fails if `wanted` is sure not to work on this link. */
int attachment_plan(struct attachment *attachment, enum mode wanted, const struct mode_input *input,
		    struct error *error);

/*
 * The planned mode did not work, for the cause in `error`. An automatic choice takes the next mode
 * down. Any other fails, and the error gets its remedy.
 */
int attachment_step_down(struct attachment *attachment, struct error *error);

/* Says that an XDP program is attached directly, what that does to other tools, and the cure. */
extern const char attachment_direct_notice[];

/* "MODE mode (REASON)", then how it is attached, its cost and any hint, in one line. */
void attachment_describe(const struct attachment *attachment, struct string *line);
