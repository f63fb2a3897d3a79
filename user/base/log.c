// SPDX-License-Identifier: MIT
#include "base/log.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/messages.h"

enum {
	WINDOW_MS = 60000,
	MESSAGES_PER_WINDOW = 20,
	MESSAGE_SIZE = 2048,
	LINKS_NAMED_MAX = 10,
};

static bool use_syslog;
static void (*sink)(int priority, const char *text);
static bool throttled;
static bool holding;
static struct messages held;

void log_to_syslog(void)
{
	openlog("nixdp", LOG_PID | LOG_NDELAY, LOG_DAEMON);
	use_syslog = true;
}

void log_to_function(void (*function)(int priority, const char *text))
{
	sink = function;
	/* After a fork, they are the parent's to say. */
	messages_free(&held);
	holding = false;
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

static void say(int priority, const char *subject, const char *text)
{
	char raw[MESSAGE_SIZE];
	char safe[TEXT_ESCAPED_SIZE(MESSAGE_SIZE)];

	/* A process ends after an error, so that is never left out. */
	if (throttled && priority != LOG_ERR && over_budget(priority))
		return;
	snprintf(raw, sizeof(raw), "%s%s%s", subject, *subject ? ": " : "", text);
	emit(priority, text_escape(safe, sizeof(safe), raw, strlen(raw)));
}

void log_hold(void)
{
	holding = true;
}

void log_flush(void)
{
	for (size_t i = 0; i < held.count; i++)
		say(held.items[i].priority, message_links(&held.items[i], LINKS_NAMED_MAX).text,
		    held.items[i].text);
	messages_free(&held);
	holding = false;
}

void log_message(int priority, const char *format, ...)
{
	char text[MESSAGE_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (priority == LOG_ERR && holding) {
		log_flush();
		log_hold();
	}
	say(priority, "", text);
}

void log_link(int priority, const char *link, const char *format, ...)
{
	char text[MESSAGE_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (holding)
		messages_add(&held, priority, link, text);
	else
		say(priority, link ? link : "", text);
}
