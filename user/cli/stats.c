// SPDX-License-Identifier: MIT
#include "cli/stats.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/instances.h"

#define INTERVAL_MIN 0.1
#define INTERVAL_MAX 3600.0

static const char help[] =
	"Usage: nixdp stats [IFACE...] [--json | --prometheus] [--interval SECONDS]\n\n"
	"Count queries by type, by outcome, and by the path that handled them.\n\n"
	"  --json              print JSON, one line for each reading\n"
	"  --prometheus        print Prometheus's text format\n"
	"  --interval SECONDS  go on printing, with rates (0.1 to 3600)\n"
	"  -h, --help          show this\n";

struct stats {
	void (*print)(const struct readings *readings);
	double interval; /* or 0 */
	struct readings now;
	struct readings before;
};

/* A counter that went down belongs to a new attachment, and started from zero. */
static void compare(struct reading *now, struct reading *before)
{
	now->seconds = (double)(now->time_ns - before->time_ns) / NS_PER_SECOND;
	for (enum path path = 0; path < PATH_COUNT; path++) {
		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++) {
			for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++) {
				__u64 new = *ni_counter(&now->totals[path], kind, outcome);
				__u64 old = *ni_counter(&before->totals[path], kind, outcome);

				*ni_counter(&now->changes[path], kind, outcome) =
					new < old ? new : new - old;
			}
		}
	}
}

static int take_reading(struct instance *instance, const struct link *link, void *context,
			struct error *error)
{
	struct reading reading = {.link = link->index};
	struct stats *stats = context;
	struct inquiry inquiry;
	enum hearing hearing;
	json_t *status;

	/* A repeated name would repeat a metric, which Prometheus refuses. */
	for (size_t i = 0; i < stats->now.count; i++)
		if (stats->now.items[i].link == link->index)
			return 0;
	hearing = inquiry_open(&inquiry, instance, REQUEST_STATUS, &status);
	if (hearing == FOUND_DETACHED)
		return NOT_ATTACHED;
	reading.up = hearing == HEARD;
	reading.time_ns = clock_ns();
	if (reading.up) {
		reading.answering = report_says(status, "health", "ok");
		reading.in_kernel = report_says(status, "fast_path", "active");
		json_decref(status);
		inquiry_close(&inquiry);
	}
	if (inquiry_counters(instance, &reading.totals[PATH_XDP], &reading.totals[PATH_CONTROL],
			     error))
		return -1;
	text_escape(reading.name, sizeof(reading.name), link->name, strlen(link->name));
	for (size_t i = 0; i < stats->before.count; i++)
		if (stats->before.items[i].link == link->index)
			compare(&reading, &stats->before.items[i]);
	stats->now.items = grow(stats->now.items, stats->now.count, sizeof(reading));
	stats->now.items[stats->now.count++] = reading;
	return 0;
}

static int read_all(struct stats *stats, char *const *names, size_t count)
{
	free(stats->before.items);
	stats->before = stats->now;
	stats->now = (struct readings){0};
	return visit_instances(names, count, take_reading, stats);
}

static int watch(struct stats *stats, char *const *names, size_t count)
{
	int status = read_all(stats, names, count);

	while (status == EXIT_SUCCESS && fflush(stdout) == 0) {
		usleep((useconds_t)(stats->interval * NS_PER_SECOND / NS_PER_US));
		status = read_all(stats, names, count);
		stats->print(&stats->now);
		if (stats->print == stats_print_table)
			putchar('\n');
	}
	return status;
}

static bool parse_interval(const char *text, double *seconds)
{
	char *end;

	*seconds = strtod(text, &end);
	return !text[strspn(text, "0123456789.")] && !*end && *seconds >= INTERVAL_MIN &&
	       *seconds <= INTERVAL_MAX;
}

static int parse_options(struct stats *stats, int argc, char **argv)
{
	static const struct option options[] = {
		{"json", no_argument, NULL, 'j'},
		{"prometheus", no_argument, NULL, 'p'},
		{"interval", required_argument, NULL, 'i'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	bool json = false;
	bool prometheus = false;
	int option;

	while ((option = getopt_long(argc, argv, ":h", options, NULL)) != -1) {
		switch (option) {
		case 'j':
			json = true;
			stats->print = stats_print_json;
			break;
		case 'p':
			prometheus = true;
			stats->print = stats_print_prometheus;
			break;
		case 'i':
			if (!parse_interval(optarg, &stats->interval))
				return usage_error(argv[0],
						   "--interval '%s': give seconds from %g to %g",
						   optarg, INTERVAL_MIN, INTERVAL_MAX);
			break;
		case 'h':
			fputs(help, stdout);
			return EXIT_SUCCESS;
		default:
			return option_error(option, argv);
		}
	}
	return json && prometheus ? usage_error(argv[0], "choose --json or --prometheus") : GO_ON;
}

int command_stats(int argc, char **argv)
{
	struct stats stats = {.print = stats_print_table};
	int status = parse_options(&stats, argc, argv);
	size_t count = (size_t)(argc - optind);

	if (status != GO_ON)
		return status;
	if (stats.interval > 0) {
		status = watch(&stats, &argv[optind], count);
	} else {
		status = read_all(&stats, &argv[optind], count);
		stats.print(&stats.now);
	}
	free(stats.before.items);
	free(stats.now.items);
	return status;
}
