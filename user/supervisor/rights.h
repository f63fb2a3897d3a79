/* SPDX-License-Identifier: MIT */
/* Which rights the settings take, and what a supervisor leaves out for want of the others. */
#pragma once

#include "base/notes.h"
#include "config/settings.h"

/* Fails, naming what is missing, unless this process could serve a link with these settings. */
int rights_check(const struct settings *settings, struct error *error);

/*
 * The user that a worker gets. One that can't be given another keeps ours, but not in place of a
 * user that somebody has chosen.
 */
int rights_choose_user(char user[LOGIN_NAME_MAX], const char *wanted, struct error *error);

void rights_note(struct notes *notes);
