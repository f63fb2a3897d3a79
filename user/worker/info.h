/* SPDX-License-Identifier: MIT */
/* A link's socket for commands: it serves `status`, and streams both paths' queries to monitors. */
#pragma once

#include "wire/query.h"
#include "worker/link.h"

/* Takes over the listener. It outlives changes of the settings, and so do its monitors. */
struct info *info_start(int listener, struct event_base *loop);
void info_stop(struct info *info);

/* Call this before the loop goes on. */
void info_set_link(struct info *info, struct worker_link *link, bool reloaded);

/* Makes the program of `link` report to the monitors, if there are any. */
void info_arm(const struct info *info, const struct worker_link *link);

/* Shows a query that the control plane has finished to whoever is watching. */
void info_report(struct info *info, const struct query *query, enum ni_outcome outcome);
