/* SPDX-License-Identifier: MIT */
/* Gathers what config/advice.h must know from a set and from the run-time files. */
#pragma once

#include "config/notes.h"
#include "supervisor/set.h"

void remark_on_service(struct set *set, const struct service *service, struct notes *notes);

/* On all but the links that it serves: its names, and the settings of the links that it awaits. */
void remark_on_set(struct set *set, struct notes *notes);

/* On sections and --exclude. `set` is NULL in a process that serves no link. */
void note_set_names(const struct config *config, const struct inventory *host,
		    const struct selector *selector, const struct set *set, struct notes *notes);
