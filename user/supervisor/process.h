/* SPDX-License-Identifier: MIT */
/* A daemon's descriptors and surroundings. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

#include "base/error.h"

/* fork(). Its error is only the cause. */
pid_t process_fork(struct error *error);

/* Closes all but the standard descriptors and those listed. A -1 in the list is ignored. */
void process_close_others(const int *keep, size_t count);

/* Leaves the working directory and the standard streams. */
void process_leave_streams(void);

/* Whoever started it, it has PROCESS_NAME, can wait for children, and survives a broken pipe. */
void process_tidy(void);

/* Tells the service manager, if there is one. */
void process_notify_ready(void);
