/* SPDX-License-Identifier: MIT */
/* What commands tell of the links that sets have selected, but do not serve. */
#pragma once

#include "ipc/set_file.h"

/* Whether the set follows that name, or has failed to serve the link that has it. */
bool sets_awaits(const struct set_file *set, const char *name);

/* Adds what the sets know of why the link with that name is not attached. */
void sets_explain(const char *name, struct error *error);

/* Warns of each link that a set could not serve. */
void sets_warn_of_failures(void);

/* Tells of the followed names that no link has, and of the sets that have no link. */
void sets_tell_of_waits(void);
