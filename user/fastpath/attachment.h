/* SPDX-License-Identifier: MIT */
/* Chooses the mode for a link, and says why and at what cost. Nothing here changes the link. */
#pragma once

#include "fastpath/drivers.h"
#include "fastpath/mode.h"
#include "fastpath/undo_log.h"
#include "host/foreign_vlans.h"

struct mode_input {
	const struct inventory *inventory;
	const struct link *link;
	struct hooks hooks;       /* for attachment_plan() */
	struct undo_log undo_log; /* offloads that we turned off count as on */
	enum foreign_vlans foreign_vlans;
	bool by_pattern;    /* nobody named it */
	bool unsettled;     /* also, it may not have been set up yet */
	bool service;       /* a service manager has started us, and no person */
	bool may_reset;     /* even so: this is the boot, or a reload with `mode = native` */
	bool split_headers; /* XDP has met frames with their headers in a second buffer */
};

/* Whether MODE_AUTO would take a native program off the link. It needs no privileges. */
bool attachment_leaves_native(const struct mode_input *input);

/* When a change of the XDP hook would stop traffic that nobody has asked us to touch. */
enum resets attachment_unasked_resets(const struct mode_input *input);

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
	struct string native_hint; /* empty unless native XDP was passed over, and can be had */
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

/* "VERB MODE mode" and how it is attached. The reason, each cost and each hint get a line. */
struct string attachment_describe(const struct attachment *attachment, const char *verb);
