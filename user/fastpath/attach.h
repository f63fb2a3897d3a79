/* SPDX-License-Identifier: MIT */
/* Chooses the mode for a link, and attaches in it. */
#pragma once

#include "fastpath/hook.h"
#include "protocol/inventory.h"

struct attachment {
	enum mode mode; /* never MODE_AUTO */
	bool automatic;
	struct hook_position position; /* zero in MODE_NONE */
	char reason[sizeof(struct error)];
};

/* Changes nothing. Fails if `wanted` can't work on this link. */
int attachment_plan(struct attachment *attachment, enum mode wanted,
		    const struct inventory *inventory, const struct link *link,
		    struct error *error);

/* An automatic choice that the hook refuses becomes MODE_NONE, and is no failure. */
int attachment_make(struct attachment *attachment, int link, const struct program *program,
		    struct error *error);

/* "dispatcher", "direct" or "none". */
const char *attachment_method(const struct attachment *attachment);
