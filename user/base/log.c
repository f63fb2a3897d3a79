// SPDX-License-Identifier: MIT
#include "base/log.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/text.h"

enum {
	WINDOW_MS = 60000,
	MESSAGES_PER_WINDOW = 20,
	MESSAGE_SIZE = 2048,
};

static bool use_syslog;
static void (*sink)(int priority, const char *text);
static bool throttled;
static void (*before_error)(void);

void log_to_syslog(void)
{
	openlog("nixdp", LOG_PID | LOG_NDELAY, LOG_DAEMON);
	use_syslog = true;
}

void log_to_function(void (*function)(int priority, const char *text))
{
	sink = function;
	before_error = NULL;
}

void log_before_error(void (*function)(void))
{
	before_error = function;
}

void log_throttle(void)
{
	throttled = true;
}

static void emit(int priority, const char *text)
{
	if (sink)
		sink(priority, text);
	else if (use_syslog)
		syslog(priority, "%s", text);
	else
		fprintf(stderr, "nixdp: %s%s\n", priority == LOG_WARNING ? "warning: " : "", text);
}

/* Each priority has its own, so that routine messages can't crowd out a warning. */
static bool over_budget(int priority)
{
	static struct budget {
		uint64_t window_end;
		unsigned int count;
	} budgets[2];
	struct budget *budget = &budgets[priority == LOG_WARNING];
	uint64_t now = clock_ms();

	if (now >= budget->window_end)
		*budget = (struct budget){now + WINDOW_MS, 0};
	if (budget->count > MESSAGES_PER_WINDOW)
		return true;
	if (budget->count++ < MESSAGES_PER_WINDOW)
		return false;
	emit(LOG_WARNING,
	     priority == LOG_WARNING
		     ? "too many messages; holding back warnings for up to a minute"
		     : "too many messages; holding back routine ones for up to a minute");
	return true;
}

void log_message(int priority, const char *format, ...)
{
	char raw[MESSAGE_SIZE];
	char safe[TEXT_ESCAPED_SIZE(MESSAGE_SIZE)];
	va_list arguments;

	if (before_error && priority == LOG_ERR)
		before_error();
	/* A process ends after an error, so that is never held back. */
	if (throttled && priority != LOG_ERR && over_budget(priority))
		return;
	va_start(arguments, format);
	vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	emit(priority, text_escape(safe, sizeof(safe), raw, strlen(raw)));
}
