/* SPDX-License-Identifier: MIT */
/* What only root can find out about a link. It is mostly text, and most links have the same. */
#pragma once

#include "fastpath/attachment.h"

struct link_facts {
	struct attachment attachment;
	enum foreign_vlans foreign_vlans;
	bool searched;                 /* this answers WORKER_STACK_CHANGED */
	struct error leftover;         /* why an earlier program is still attached; or empty */
	struct error join_failure;     /* or empty */
	struct error settings_failure; /* why those for its present names can't be had; or empty */
};

/* Points `held` at a shared copy of `facts`, and lets go of its last one. Either may be NULL. */
void link_facts_set(const struct link_facts **held, const struct link_facts *facts);
