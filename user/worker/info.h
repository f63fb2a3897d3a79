/* SPDX-License-Identifier: MIT */
/* The worker's socket: it serves `status`, and streams both paths' queries to monitors. */
#pragma once

#include <event2/event.h>
#include <jansson.h>

#include "fastpath/program.h"
#include "wire/query.h"

struct info_setup {
	int listener;
	struct program *program; /* or NULL */
	json_t *(*describe)(void *context);
	void *context;
};

struct info *info_start(const struct info_setup *setup, struct event_base *events);

/* Shows a query that the control plane has finished to whoever is watching. */
void info_report(struct info *info, const struct query *query, enum ni_outcome outcome);
