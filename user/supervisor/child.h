/* SPDX-License-Identifier: MIT */
/* The supervisor's hold on a worker. */
#pragma once

#include "worker/worker.h"

struct child {
	pid_t pid; /* 0 if there is none */
	int channel;
	struct attachment attachment;
};

/* Returns once the worker is ready. On failure it is gone, and so is any program it attached. */
int child_start(struct child *child, const struct worker_setup *setup, struct start_report *report);

/* Lets it read the sockets. The worker before it must be gone. */
void child_release(const struct child *child);

void child_tell(const struct child *child, const struct supervisor_news *news);

/* Ends it, by force if it hangs, and removes its program if nothing has replaced that. */
void child_stop(struct child *child, const struct instance *instance);

/* Collects a worker that ended by itself, and says how. Its program stays, and lapses. */
void child_bury(struct child *child, struct error *cause);
