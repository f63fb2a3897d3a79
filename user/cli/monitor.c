// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"
#include "cli/commands.h"
#include "cli/instances.h"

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
	struct tm local;
	double time;
	time_t whole;

	if (json_unpack(event, "{sI}", "lost", &lost) == 0)
		printf("lost %lld events\n", (long long)lost);
	if (json_unpack(event, "{sF ss ss ss so ss ss}", "time", &time, "path", &path, "source",
			&source, "type", &type, "subject", &subject, "outcome", &outcome, "reason",
			&reason))
		return;
	whole = (time_t)time;
	strftime(clock, sizeof(clock), "%T", localtime_r(&whole, &local));
	printf("%s.%06d %-7s %s %s %s: %s (%s)\n", clock,
	       (int)((time - (double)whole) * NS_PER_SECOND / NS_PER_US), path, source, type,
	       json_is_string(subject) ? json_string_value(subject) : "-", outcome, reason);
}

/* Returns when the worker goes away, or the output does. */
static void relay(FILE *stream, bool json)
{
	static const struct timeval forever;
	json_t *event;

	setsockopt(fileno(stream), SOL_SOCKET, SO_RCVTIMEO, &forever, sizeof(forever));
	while (fflush(stdout) == 0 && (event = client_read(stream))) {
		if (json)
			print_json_line(event);
		else
			print_event(event);
		json_decref(event);
	}
	fclose(stream);
}

static int monitor(const struct instance *instance, const struct link *link, void *json,
		   struct error *error)
{
	const char *greeting = "watching";
	json_t *welcome;
	FILE *stream;

	while (!ferror(stdout) && (welcome = client_ask(instance, REQUEST_MONITOR, &stream))) {
		bool admitted = json_is_true(json_object_get(welcome, "watching"));

		json_decref(welcome);
		if (!admitted) {
			fclose(stream);
			return fail(error, "too many monitors are watching; end one first");
		}
		log_info("%s: %s", link->name, greeting);
		greeting = "reloaded; watching again, and a few queries may have been missed";
		relay(stream, *(bool *)json);
	}
	if (ferror(stdout))
		return 0;
	if (client_was_detached(instance)) {
		log_info("%s: detached", link->name);
		return 0;
	}
	return fail(error, "the control plane is not responding; see 'nixdp status'");
}

int command_monitor(int argc, char **argv)
{
	bool json = false;
	int status = parse_plain_options(argc, argv, help, &json);

	if (status != GO_ON)
		return status;
	if (argc - optind != 1)
		return usage_error(argv[0], "name one interface");
	return visit_instances(&argv[optind], 1, monitor, &json);
}
