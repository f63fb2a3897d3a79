/* SPDX-License-Identifier: MIT */
/* Looks after a link that is served: notices what has become due, and does those tasks. */
#pragma once

#include "supervisor/set.h"

/* Twice a second. The kernel announces no change among tcx programs. */
void tasks_check(struct served_link *served);

/* Checks what the worker has hinted at, unless that was done a moment ago. */
void tasks_check_events(struct served_link *served);

/* Any but TASK_DETACH. It logs the outcome. Needs LOCK_CHANGE. */
void task_run(struct set *set, struct served_link *served, enum task task);

/* "answering in", if that was so at the last handover. */
const char *served_verb(const struct served_link *served);

/* Logs the mode and the warnings, after `event` unless that is NULL. */
void served_log_mode(const struct served_link *served, const char *event,
		     const struct warnings *warnings);
