/* SPDX-License-Identifier: MIT */
/*
 * Attachments of release 0.1.0, which have no record. Their state file says all that one would, but
 * their worker could write it, so whatever matters is found out from the kernel instead.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Whether the state file of a dead attachment dates from this boot. */
bool format_1_is_of_boot(int state, const char *boot_id);

/* Whether the counters that the state file names still exist, as they do while a program does. */
bool format_1_may_have_program(int state);

/* The counters of the link's program, or else those that the supervisor holds. -1 sets errno. */
int format_1_open_counters(int link, pid_t supervisor);
