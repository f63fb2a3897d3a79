/* SPDX-License-Identifier: MIT */
/* What is really being served on a link, and what needs a look. */
#pragma once

#include "host/link.h"
#include "ipc/state.h"
#include "worker/bypass.h"
#include "worker/publisher.h"

/* The model's book has been brought up to date. */
struct link_state {
	const struct model *model;
	const struct publisher *publisher;
	const struct link_facts *facts;
	const struct bypass *bypass;
	const struct state *state;
	uint64_t started_ms;
};

struct health {
	struct warnings warnings;
	const char *fast_path;   /* as `status` names its state */
	struct group_set groups; /* of the names and the proxy, that queries are answered on */
	uint64_t untold_names;   /* bit N is for the node's name N */
};

void health_find(struct health *health, const struct link_state *served);
void health_free(struct health *health);
