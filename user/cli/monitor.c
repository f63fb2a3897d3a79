// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"
#include "cli/commands.h"
#include "cli/links.h"

static const char help[] =
	"Usage: nixdp monitor IFACE [--json]\n\n"
	"Print a line for each query: time, path, source, type, subject and outcome.\n"
	"It shows what XDP answers too, which tcpdump can't.\n\n"
	"  --json      print one JSON object on each line\n"
	"  -h, --help  show this\n";

static void print_event(json_t *event)
{
	const char *path, *source, *type, *outcome, *reason;
	char clock[sizeof("23:59:59")];
	json_t *subject;
	json_int_t lost;
	struct tm local = {0};
	double time;
	time_t whole;

	if (json_unpack(event, "{sI}", "lost", &lost) == 0)
		printf("lost %lld events\n", (long long)lost);
	if (json_unpack(event, "{sF ss ss ss so ss ss}", "time", &time, "path", &path, "source",
			&source, "type", &type, "subject", &subject, "outcome", &outcome, "reason",
			&reason))
		return;
	whole = (time_t)time;
	localtime_r(&whole, &local);
	strftime(clock, sizeof(clock), "%T", &local);
	printf("%s.%06d %-7s %s %s %s: %s (%s)\n", clock,
	       (int)((time - (double)whole) * NS_PER_SECOND / NS_PER_US), path, source, type,
	       json_is_string(subject) ? json_string_value(subject) : "-", outcome, reason);
}

/* Returns when the worker goes away, or the output does. */
static enum read_result relay(struct info_stream *stream, const struct link *link, bool json)
{
	enum read_result result = READ_OK;
	json_t *event;

	while (fflush(stdout) == 0 && (result = client_read_event(stream, &event)) == READ_OK) {
		if (json_object_get(event, "reloaded"))
			log_info("%s: reloaded; watching again", link->name);
		else if (json)
			print_json_line(event);
		else
			print_event(event);
		json_decref(event);
	}
	client_close_info(stream);
	return result;
}

static int monitor(struct link_files *files, const struct link *link, void *json,
		   struct error *error)
{
	const char *greeting = "watching";
	enum read_result result = READ_NOTHING;
	struct info_stream stream;
	json_t *welcome;

	while (!ferror(stdout) && result == READ_NOTHING &&
	       (result = client_open_info(&stream, files, REQUEST_MONITOR, TIMEOUT_FULL,
					  &welcome)) == READ_OK) {
		bool admitted = json_is_true(json_object_get(welcome, "watching"));

		json_decref(welcome);
		if (!admitted) {
			client_close_info(&stream);
			return fail(error, "too many monitors are watching; end one first");
		}
		log_info("%s: %s", link->name, greeting);
		greeting =
			"a new worker has it; watching again, and a few queries may have been missed";
		result = relay(&stream, link, *(bool *)json);
	}
	if (ferror(stdout))
		return 0;
	if (result == READ_DETACHED) {
		log_info("%s: detached", link->name);
		return 0;
	}
	if (result == READ_INVALID)
		return fail(
			error,
			"the worker sent a line that makes no sense, and can't be trusted; attach again");
	return fail(error, "the control plane %s; see 'nixdp status'",
		    result == READ_DEAD ? "has died" : "is not responding");
}

int command_monitor(int argc, char **argv)
{
	bool json = false;
	const struct command_option options[] = {{"json", .target = &json}, {0}};
	int status = parse_options(argc, argv, options, help);

	if (status != GO_ON)
		return status;
	if (check_one_operand(argc, argv, "name one interface"))
		return EXIT_USAGE;
	return visit_links(&argv[optind], 1, monitor, &json);
}
