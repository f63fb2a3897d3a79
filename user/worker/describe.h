/* SPDX-License-Identifier: MIT */
/* What a worker has to say about one link. */
#pragma once

#include <jansson.h>

#include "ipc/state.h"
#include "worker/bypass.h"
#include "worker/publisher.h"

/* The model's book has been brought up to date. */
struct description {
	const struct model *model;
	const struct publisher *publisher;
	const struct link_facts *facts;
	const struct bypass *bypass;
	const struct state *state;
	uint64_t started_ms;
};

void describe_warnings(const struct description *served, struct warnings *warnings);

/* One element of `nixdp status --json`. */
json_t *describe_status(const struct description *served);
