/* SPDX-License-Identifier: MIT */
/* What is really being served on a link, and what needs a look. */
#pragma once

#include "worker/link.h"

struct health {
	struct warnings warnings;
	const char *fast_path;   /* as `status` names its state */
	struct group_set groups; /* of the names and the proxy, that queries are answered on */
	uint64_t untold_names;   /* bit N is for the node's name N */
};

/* Call model_refresh() first. */
void health_find(struct health *health, const struct worker_link *link);
void health_free(struct health *health);

/* Whether someone has taken the program off the link. At the XDP hook it asks the kernel. */
bool health_was_evicted(const struct worker_link *link);

/* Starts to look for queries that miss the fast path. Call this before the program is attached. */
void bypass_watch(struct worker_link *link);

/* A query from another host has reached the control plane. */
void bypass_note_query(struct worker_link *link);

void bypass_check(struct worker_link *link);
