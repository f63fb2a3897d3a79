/* SPDX-License-Identifier: MIT */
/* Chooses the mode for a link, and says why and at what price. Nothing here changes the link. */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/obstacles.h"
#include "fastpath/position.h"

struct attachment {
	enum mode mode; /* never MODE_AUTO */
	bool automatic;
	bool provisional;              /* until the link comes up */
	struct hook_position position; /* zero until it is attached, and in MODE_NONE */
	struct error reason;
	struct error cost;
	struct error native_hint; /* empty unless MODE_AUTO passed over what could be had */
};

/* Fails if `wanted` is sure not to work on this link. */
int attachment_plan(struct attachment *attachment, enum mode wanted,
		    const struct situation *situation, struct error *error);

/*
 * The planned mode did not work, for the cause in `error`. An automatic choice takes the next mode
 * down. Any other fails, and the error gets its remedy.
 */
int attachment_step_down(struct attachment *attachment, struct error *error);

/* Says that an XDP program is attached directly, what that does to other tools, and the cure. */
extern const char attachment_direct_notice[];

/* "MODE mode (REASON)", then how it is attached, its cost and any hint, in one line. */
void attachment_describe(const struct attachment *attachment, struct error *line);
