/* SPDX-License-Identifier: MIT */
/*
 * How long a command waits for a control plane. One that is silent has CONTROL_TIMEOUT_MS, while
 * one that root's locks show to be at work, or in the midst of a change, has minutes.
 */
#pragma once

#include "ipc/instance.h"

struct patience {
	const struct instance *instance; /* or NULL */
	int set;
	uint64_t deadline_ms;
	uint64_t limit_ms;
};

struct patience patience_with_link(const struct instance *instance);
struct patience patience_with_set(int number);

bool patience_lasts(struct patience *patience);

/* The same, after a short sleep. */
bool patience_pause(struct patience *patience);

/* Returns whether `fd` became readable in time. */
bool patience_await(struct patience *patience, int fd);

/*
 * Waiting anew for each of a hung process's links would take minutes, so it is remembered for a
 * moment. A pid that is not above 0 is never.
 */
void patience_give_up_on(pid_t pid);
bool patience_gave_up_on(pid_t pid);
