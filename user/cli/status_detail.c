// SPDX-License-Identifier: MIT
/* All that `status` tells of one link. */
#include <stdarg.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/status.h"

enum {
	LIST_ITEMS_MAX = 16,
	SECONDS_PER_MINUTE = 60,
	SECONDS_PER_HOUR = 3600,
	SECONDS_PER_DAY = 86400,
};

/* The strings in a status were made safe to print by ipc/report.h. */
static const char *text(const json_t *object, const char *key)
{
	const char *value = json_string_value(json_object_get(object, key));

	return value ? value : "";
}

static long long number(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

void status_print_label(const char *indent, const char *label)
{
	const char *plain = getenv("NO_COLOR");
	bool bold = isatty(STDOUT_FILENO) && !(plain && *plain);

	printf("%s%s%s%s: ", indent, bold ? "\033[1m" : "", label, bold ? "\033[0m" : "");
}

PRINTF_LIKE(2, 3) static void print_line(const char *label, const char *format, ...)
{
	va_list arguments;

	status_print_label("  ", label);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

static void print_list(const char *label, const json_t *list)
{
	size_t count = json_array_size(list);

	status_print_label("  ", label);
	for (size_t i = 0; i < count && i < LIST_ITEMS_MAX; i++) {
		const json_t *item = json_array_get(list, i);

		printf("%s%s%s%s", i ? ", " : "",
		       json_is_string(item) ? json_string_value(item) : text(item, "address"),
		       json_is_true(json_object_get(item, "temporary")) ? " (temporary)" : "",
		       json_is_true(json_object_get(item, "deprecated")) ? " (deprecated)" : "");
	}
	if (count > LIST_ITEMS_MAX)
		printf(", and %zu more", count - LIST_ITEMS_MAX);
	puts(count ? "" : "(none)");
}

static void print_value(const char *label, const json_t *value)
{
	if (json_is_string(value))
		print_line(label, "%s", json_string_value(value));
	else if (json_is_integer(value))
		print_line(label, "%lld", json_integer_value(value));
	else if (json_is_boolean(value))
		print_line(label, "%s", json_is_true(value) ? "yes" : "no");
	else
		print_list(label, value);
}

/* For PRINT(). Each gets the object that holds its field. */

static void print_heading(const json_t *status)
{
	status_print_label("", "interface");
	puts(text(status, "interface"));
}

static void print_warnings(const json_t *status)
{
	const json_t *warnings = json_object_get(status, "warnings");

	for (size_t i = 0; i < json_array_size(warnings); i++)
		print_value("warning", json_array_get(warnings, i));
}

static void print_mode(const json_t *status)
{
	print_line("mode", "%s (%s)", text(status, "mode"), text(status, "mode_reason"));
}

static void print_cost(const json_t *status)
{
	const char *cost = text(status, "mode_cost"), *hint = text(status, "native_hint");

	if (*cost)
		print_line("cost", "%s%s%s", cost, *hint ? "; " : "", hint);
}

static void print_fast_path(const json_t *status)
{
	const json_t *maps = json_object_get(status, "maps");

	status_print_label("  ", "fast path");
	fputs(text(status, "fast_path"), stdout);
	if (json_is_object(maps))
		printf(", program %lld (%s), %lld of %lld addresses", number(status, "program_id"),
		       text(status, "attachment"), number(maps, "addresses"),
		       number(maps, "capacity"));
	if (number(maps, "uncached"))
		printf(", %lld left to the control plane", number(maps, "uncached"));
	putchar('\n');
}

static void print_control_plane(const json_t *status)
{
	long long up = number(status, "uptime_seconds");

	print_line("control plane",
		   "supervisor %lld, worker %lld as %s, up %lldd %02lld:%02lld:%02lld",
		   number(status, "supervisor_pid"), number(status, "worker_pid"),
		   text(status, "user"), up / SECONDS_PER_DAY,
		   up % SECONDS_PER_DAY / SECONDS_PER_HOUR,
		   up % SECONDS_PER_HOUR / SECONDS_PER_MINUTE, up % SECONDS_PER_MINUTE);
}

static void print_rate(long long rate, const char *after)
{
	if (rate)
		printf("%lld/s %s", rate, after);
	else
		printf("none %s", after);
}

static void print_rate_limits(const json_t *policy)
{
	status_print_label("  ", "rate limit");
	print_rate(number(policy, "rate_limit"), "in all, ");
	print_rate(number(policy, "source_rate_limit"), "for one source\n");
}

static void print_multicast(const json_t *policy)
{
	print_line("multicast", "%s, delayed up to %lld ms", text(policy, "multicast"),
		   number(policy, "multicast_delay_ms"));
}

static void print_dialect(const json_t *policy)
{
	print_line("dialect", "%s%s", text(policy, "dialect"),
		   json_is_true(json_object_get(policy, "icmp4")) ? ", and RFC 1788" : "");
}

struct string status_describe_reload(time_t time, bool failed)
{
	char clock[sizeof("2000-01-01 00:00:00")] = "";
	struct string words = {"none"};
	struct tm local;

	if (time && localtime_r(&time, &local)) {
		strftime(clock, sizeof(clock), "%F %T", &local);
		string_set(&words, "%s at %s", failed ? "failed" : "succeeded", clock);
	}
	return words;
}

static void print_files(const json_t *status)
{
	const json_t *proxy = json_object_get(status, "proxy");

	if (*text(status, "config"))
		print_line("config", "%s", text(status, "config"));
	if (number(status, "last_reload"))
		print_line("last reload", "%s",
			   status_describe_reload((time_t)number(status, "last_reload"),
						  *text(status, "reload_error"))
				   .text);
	if (json_is_object(proxy))
		print_line("proxy", "%s (nodes: %lld)", text(proxy, "file"),
			   number(proxy, "nodes"));
}

static const struct status_line {
	const char *key; /* NULL at the end of an object */
	bool is_object;
	const char *label;
	bool only_if_any;
	void (*print)(const json_t *object);
} lines[] = {
#define LINE(text) .label = (text)
#define LINE_IF_ANY(text) .label = (text), .only_if_any = true
#define PRINT(function) .print = (function)
#define NO_LINE
#define FIELD(name, type, flags, value, line) {.key = (name), line},
#define OBJECT(name, type, flags, count, line) {.key = (name), .is_object = true, line},
#define END {0},
#include "ipc/status.def"
};

static bool has_any(const json_t *value)
{
	return json_array_size(value) || json_string_length(value) || json_integer_value(value) ||
	       json_is_true(value);
}

/* A missing field has no line. A worker may be of an earlier release, or may not have answered. */
void status_print_detail(const json_t *status)
{
	const json_t *object = status;

	for (const struct status_line *line = lines; line < lines + ARRAY_SIZE(lines); line++) {
		const json_t *value = line->key ? json_object_get(object, line->key) : NULL;

		if (value && line->print)
			line->print(object);
		if (value && line->label && (!line->only_if_any || has_any(value)))
			print_value(line->label, value);
		if (line->is_object || !line->key)
			object = line->key ? value : status;
	}
}
