/* SPDX-License-Identifier: MIT */
/* A daemon's rights, descriptors and surroundings. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

/* Fails, naming what is missing, unless this process could attach and detach. */
int process_check_privileges(bool uses_bpf, struct error *error);

/* Closes all but the standard descriptors and those listed. A -1 in the list is ignored. */
void process_close_others(const int *keep, size_t count);

/* Leaves the working directory and the standard streams. */
void process_leave_streams(void);

/*
 * Whatever the caller left behind, descriptors 0 to 2 are taken, children can be waited for, and as
 * many files can be open as the hard limit allows.
 */
void process_tidy(void);

/* Tells the service manager, if there is one. */
void process_notify_ready(void);
