/* SPDX-License-Identifier: MIT */
/* Messages for the operator. Control characters and invalid UTF-8 in them are escaped. */
#pragma once

#include "base/error.h"

/* Messages go to standard error until this is called. */
void log_to_syslog(void);

/* Hands them to a function instead, with their syslog(3) priorities. */
void log_to_function(void (*function)(int priority, const char *text));

/* For a process that runs for long: from now on, at most 20 messages a minute. */
void log_throttle(void);

void log_info(const char *format, ...) PRINTF_LIKE(1, 2);
void log_warning(const char *format, ...) PRINTF_LIKE(1, 2);
void log_error(const char *format, ...) PRINTF_LIKE(1, 2);
