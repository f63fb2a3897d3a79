/* SPDX-License-Identifier: MIT */
/*
 * The supervisor: the one process of an interface that stays root. It never reads a packet.
 * SIGTERM and SIGINT detach, SIGHUP reloads, and SIGUSR1 makes way for whoever holds LOCK_CHANGE.
 */
#pragma once

#include <signal.h>

#include "config/flags.h"
#include "worker/worker.h"

struct supervisor;

/* The signals above. They must be blocked before supervisor_start(). */
sigset_t supervisor_signals(void);

/* Makes this process the link's supervisor, as service_start() describes. NULL on failure. */
struct supervisor *supervisor_start(const struct link *link, const struct flags *flags,
				    struct settings *settings, struct start_report *report);

/* Returns the exit status. */
int supervisor_run(struct supervisor *supervisor);
