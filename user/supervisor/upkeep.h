/* SPDX-License-Identifier: MIT */
/* Looks after a link that is served: notices what has become due, and does those chores. */
#pragma once

#include "supervisor/set.h"

/* Twice a second. The kernel announces no change among tcx programs. */
void upkeep_look(struct service *service);

/* Checks what the worker has hinted at, unless that was done a moment ago. */
void upkeep_check_news(struct service *service);

/* Any but CHORE_DETACH. It logs the outcome. Needs LOCK_CHANGE. */
void upkeep_do(struct set *set, struct service *service, enum chore chore);

/* "answering in", if that was so at the last handover. */
const char *upkeep_verb(const struct service *service);

/* Logs the mode and the warnings, after `event` unless that is NULL. */
void upkeep_log_handover(const struct service *service, const char *event,
			 const struct warnings *warnings);
