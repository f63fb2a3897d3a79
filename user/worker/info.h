/* SPDX-License-Identifier: MIT */
/* A link's socket for commands: it serves `status`, and streams both paths' queries to monitors. */
#pragma once

#include <jansson.h>

#include "base/loop.h"
#include "fastpath/maps.h"
#include "wire/query.h"

struct info_source {
	struct maps *maps;                  /* or NULL */
	int ring;                           /* the same for all links of a worker */
	json_t *(*describe)(void *context); /* NULL once the link is gone */
	void *context;
};

/* Takes over the listener. It outlives changes of the settings, and so do its monitors. */
struct info *info_start(int link, int listener, struct event_base *loop);
void info_stop(struct info *info);

/* Call this before the loop goes on. */
void info_set_source(struct info *info, const struct info_source *source, bool reloaded);

/* Makes a program that is about to be attached report to the monitors, if there are any. */
void info_arm(const struct info *info, struct maps *maps, int ring);

/* Shows a query that the control plane has finished to whoever is watching. */
void info_report(struct info *info, const struct query *query, enum ni_outcome outcome);
