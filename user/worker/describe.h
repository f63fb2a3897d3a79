/* SPDX-License-Identifier: MIT */
/* What a running worker has to say about itself. */
#pragma once

#include <jansson.h>

#include "fastpath/attach.h"
#include "ipc/state.h"
#include "worker/bypass.h"
#include "worker/publisher.h"

enum {
	WARNINGS_MAX = 12,
};

struct warnings {
	size_t count;
	struct error items[WARNINGS_MAX];
};

/* The model's book has been brought up to date. */
struct description {
	const struct model *model;
	const struct publisher *publisher;
	const struct attachment *attachment;
	const struct bypass *bypass;
	const struct error *leftover; /* may be empty */
	const struct state *state;
	uint64_t started_ms;
};

void describe_warnings(const struct description *worker, struct warnings *warnings);

/* One element of `nixdp status --json`. */
json_t *describe_status(const struct description *worker);
