/* SPDX-License-Identifier: MIT */
/* Messages for the operator. Control characters and invalid UTF-8 in them are escaped. */
#pragma once

#include <syslog.h>

#include "base/error.h"

/* Messages go to standard error until this is called. */
void log_to_syslog(void);

/* Hands them to a function instead, with their syslog(3) priorities. */
void log_to_function(void (*function)(int priority, const char *text));

/* For one who holds messages back. log_to_function() ends it, since a child has none to say. */
void log_before_error(void (*function)(void));

/* For a process that runs for long: from this call on, at most 20 messages a minute. */
void log_throttle(void);

void log_message(int priority, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_info(...) log_message(LOG_INFO, __VA_ARGS__)
#define log_warning(...) log_message(LOG_WARNING, __VA_ARGS__)
#define log_error(...) log_message(LOG_ERR, __VA_ARGS__)
