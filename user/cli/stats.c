// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <net/if.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/memory.h"
#include "base/messages.h"
#include "base/text.h"
#include "cli/commands.h"
#include "cli/links.h"
#include "cli/sets.h"
#include "host/link.h"
#include "ipc/totals.h"
#include "wire/outcomes.h"

#define INTERVAL_MIN 0.1
#define INTERVAL_MAX 3600.0

static const char help[] =
	"Examples:\n"
	"  nixdp stats eth0                    what one interface has been asked\n"
	"  nixdp stats --total --interval 1    live rates for the whole host\n"
	"  nixdp stats --total --prometheus    metrics for node_exporter\n\n"
	"Usage: nixdp stats [IFACE...] [--total] [--json | --prometheus] [--interval SECONDS]\n\n"
	"Count queries by type, by outcome, and by the path that handled them. An IFACE may\n"
	"be a quoted pattern.\n\n"
	"  --total             sum the interfaces, with those that have left\n"
	"  --json              print JSON, one line for each reading\n"
	"  --prometheus        print Prometheus's text format\n"
	"  --interval SECONDS  go on printing, with rates (0.1 to 3600)\n"
	"  -h, --help          show this\n";

enum path {
	PATH_XDP,
	PATH_CONTROL,
	PATH_COUNT,
};

struct link_stats {
	int link;
	char name[TEXT_ESCAPED_SIZE(IF_NAMESIZE)]; /* safe to print */
	bool up;
	bool answering;
	bool in_kernel;
	uint64_t time_ns;
	struct ni_counters totals[PATH_COUNT];
	/* Since the reading before, if `seconds` is not 0. */
	struct ni_counters changes[PATH_COUNT];
	double seconds;
};

struct link_stats_list {
	struct link_stats *items;
	size_t count;
	size_t by_health[HEALTH_COUNT];
	bool reload_failed;
};

struct stats {
	void (*print)(const struct link_stats_list *links);
	double interval; /* or 0 */
	bool total;
	struct link_selection selection;
	struct link_stats_list now;
	struct link_stats_list before;
};

static const char *const path_names[PATH_COUNT] = {"xdp", "control"};

static unsigned long long total(struct link_stats *link, enum path path, enum ni_kind kind,
				enum ni_outcome outcome)
{
	return *ni_counter(&link->totals[path], kind, outcome);
}

static double rate(struct link_stats *link, enum path path, enum ni_kind kind,
		   enum ni_outcome outcome)
{
	return (double)*ni_counter(&link->changes[path], kind, outcome) / link->seconds;
}

static bool print_row(struct link_stats *link, enum ni_kind kind, enum ni_outcome outcome)
{
	if (!total(link, PATH_XDP, kind, outcome) && !total(link, PATH_CONTROL, kind, outcome))
		return false;
	printf("  %-7s%-18s", kind_names[kind], outcome_name(outcome));
	for (enum path path = 0; path < PATH_COUNT; path++)
		printf(" %12llu", total(link, path, kind, outcome));
	for (enum path path = 0; link->seconds > 0 && path < PATH_COUNT; path++)
		printf(" %12.1f", rate(link, path, kind, outcome));
	putchar('\n');
	return true;
}

static void print_table(const struct link_stats_list *links)
{
	for (size_t i = 0; i < links->count; i++) {
		struct link_stats *link = &links->items[i];
		bool any = false;

		printf("%s%s%s\n  %-7s%-18s %12s %12s", i ? "\n" : "", link->name,
		       link->answering ? "" : " (not answering; see 'nixdp status')", "TYPE",
		       "OUTCOME", "XDP", "CONTROL");
		if (link->seconds > 0)
			printf(" %12s %12s", "XDP/s", "CONTROL/s");
		putchar('\n');
		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
				any |= print_row(link, kind, outcome);
		if (!any)
			puts("  (no queries yet)");
	}
}

static json_t *kind_to_json(struct link_stats *link, enum path path, enum ni_kind kind, bool rates)
{
	json_t *object = json_object();

	for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
		json_object_set_new(
			object, outcome_name(outcome),
			rates ? json_real(rate(link, path, kind, outcome))
			      : json_integer((json_int_t)total(link, path, kind, outcome)));
	return object;
}

static json_t *add_paths(json_t *object, struct link_stats *link, bool rates)
{
	for (enum path path = 0; path < PATH_COUNT; path++) {
		json_t *kinds = json_object();

		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			json_object_set_new(kinds, kind_names[kind],
					    kind_to_json(link, path, kind, rates));
		json_object_set_new(object, path_names[path], kinds);
	}
	return object;
}

static void print_json(const struct link_stats_list *links)
{
	json_t *all = json_array();

	for (size_t i = 0; i < links->count; i++) {
		struct link_stats *link = &links->items[i];
		json_t *object =
			json_pack("{ss sb sb sb}", "interface", link->name, "up", link->up,
				  "answering", link->answering, "in_kernel", link->in_kernel);

		add_paths(object, link, false);
		if (link->seconds > 0)
			json_object_set_new(object, "per_second",
					    add_paths(json_object(), link, true));
		json_array_append_new(all, object);
	}
	print_json_line(all);
	json_decref(all);
}

static void start_sample(const char *metric, const struct link_stats *link)
{
	printf("%s{interface=\"", metric);
	for (const char *at = link->name; *at; at++) {
		if (*at == '"' || *at == '\\')
			putchar('\\');
		putchar(*at);
	}
	putchar('"');
}

static void print_samples(struct link_stats *link, enum path path)
{
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++) {
		for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++) {
			start_sample("nixdp_queries_total", link);
			printf(",path=\"%s\",qtype=\"%s\",outcome=\"%s\"} %llu\n", path_names[path],
			       kind_names[kind], outcome_name(outcome),
			       total(link, path, kind, outcome));
		}
	}
}

/* `flag` is the offset of a bool in struct link_stats. */
static void print_gauge(const struct link_stats_list *links, const char *metric, size_t flag,
			const char *meaning)
{
	printf("# HELP %s %s\n# TYPE %s gauge\n", metric, meaning, metric);
	for (size_t i = 0; i < links->count; i++) {
		start_sample(metric, &links->items[i]);
		printf("} %d\n", *(const bool *)((const char *)&links->items[i] + flag));
	}
}

static void print_prometheus(const struct link_stats_list *links)
{
	puts("# HELP nixdp_links Interfaces that are selected, by health.\n"
	     "# TYPE nixdp_links gauge");
	for (enum link_health health = 0; health < HEALTH_COUNT; health++)
		printf("nixdp_links{health=\"%s\"} %zu\n", health_names[health],
		       links->by_health[health]);
	printf("# HELP nixdp_reload_failed Whether the last reload failed, so that old settings are in force.\n"
	       "# TYPE nixdp_reload_failed gauge\n"
	       "nixdp_reload_failed %d\n",
	       links->reload_failed);
	print_gauge(links, "nixdp_up", offsetof(struct link_stats, up),
		    "Whether the interface's control plane is running and responding.");
	print_gauge(links, "nixdp_answering", offsetof(struct link_stats, answering),
		    "Whether queries are being answered on the interface.");
	print_gauge(links, "nixdp_in_kernel", offsetof(struct link_stats, in_kernel),
		    "Whether the fast path is answering them.");
	puts("# HELP nixdp_queries_total Queries, by path, Qtype and outcome.\n"
	     "# TYPE nixdp_queries_total counter");
	for (size_t i = 0; i < links->count; i++)
		for (enum path path = 0; path < PATH_COUNT; path++)
			print_samples(&links->items[i], path);
}

/* A counter that went down belongs to a new attachment, and started from zero. */
static void compare(struct link_stats *now, struct link_stats *before)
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

static int read_link(struct link_files *files, const struct link *link, void *context,
		     struct error *error)
{
	struct stats *stats = context;
	struct link_stats_list *now = &stats->now;
	struct link_stats item = {.link = link->index};
	struct link_status status;

	if (client_status(files, link, TIMEOUT_BRIEF, &status))
		return NOT_ATTACHED;
	item.up = status.health == HEALTH_OK || status.health == HEALTH_INACTIVE;
	item.answering = status.answering;
	item.in_kernel = report_says(status.json, "fast_path", "active");
	item.time_ns = clock_ns();
	json_decref(status.json);
	now->by_health[status.health]++;
	now->reload_failed |= files->record.reload.error[0] != '\0';
	if (!stats->total && link_files_read_counters(files, &item.totals[PATH_XDP],
						      &item.totals[PATH_CONTROL], error))
		return -1;
	text_escape(item.name, sizeof(item.name), link->name, strlen(link->name));
	now->items = grow(now->items, now->count, sizeof(item));
	now->items[now->count++] = item;
	return 0;
}

/* Counts are kept under a link's main name, and the selection may have another. */
static struct selector names_of(const struct link_selection *selection)
{
	struct selector names = {0};
	struct link link;

	for (size_t i = 0; i < selection->patterns.count; i++)
		selector_add(&names, SELECT_PATTERN, selection->patterns.items[i].word);
	for (size_t i = 0; i < selection->name_count; i++)
		selector_add(&names, SELECT_PATTERN,
			     link_by_name(&link, selection->names[i], IGNORE_ERROR)
				     ? selection->names[i]
				     : link.name);
	return names;
}

/* Puts one sum in place of the links. After a failure there is none, since it would be too low. */
static int sum_up(struct link_stats_list *links, const struct link_selection *selection)
{
	struct link_stats sum = {.name = "total", .up = links->count, .time_ns = clock_ns()};
	struct selector names = names_of(selection);
	struct error error;
	int result = totals_read(&names, &sum.totals[PATH_XDP], &sum.totals[PATH_CONTROL], &error);

	for (size_t i = 0; i < links->count; i++) {
		sum.up &= links->items[i].up;
		sum.answering |= links->items[i].answering;
		sum.in_kernel |= links->items[i].in_kernel;
	}
	links->items = grow(links->items, 0, sizeof(sum));
	links->items[0] = sum;
	links->count = !result;
	selector_free(&names);
	if (result)
		log_link(LOG_ERR, NULL, "%s", error.text);
	return result;
}

static int read_all(struct stats *stats)
{
	struct link_stats_list *now = &stats->now;
	struct sets_summary sets;
	int status;

	free(stats->before.items);
	stats->before = *now;
	*now = (struct link_stats_list){0};
	log_hold();
	status = sets_summarize(&sets, selection_patterns(&stats->selection))
			 ? EXIT_FAILURE
			 : visit_links(&stats->selection, read_link, stats);
	now->by_health[HEALTH_UNSERVED] = sets.unserved_count;
	now->reload_failed |= sets.reload.error[0] != '\0';
	sets_summary_free(&sets);
	if (stats->total && sum_up(now, &stats->selection))
		status = EXIT_FAILURE;
	log_flush();
	for (size_t i = 0; i < now->count; i++)
		for (size_t j = 0; j < stats->before.count; j++)
			if (stats->before.items[j].link == now->items[i].link)
				compare(&now->items[i], &stats->before.items[j]);
	return status;
}

static int watch(struct stats *stats)
{
	int status = read_all(stats);

	/* The links of a pattern may all go, and others come. */
	stats->selection.may_match_nothing = true;
	while (status == EXIT_SUCCESS && fflush(stdout) == 0) {
		usleep((useconds_t)(stats->interval * NS_PER_SECOND / NS_PER_US));
		status = read_all(stats);
		stats->print(&stats->now);
		if (stats->print == print_table)
			putchar('\n');
	}
	return status;
}

static int print_once(struct stats *stats)
{
	int status = read_all(stats);

	if (stats->print == print_table && !stats->now.count && status == EXIT_SUCCESS &&
	    !stats->selection.met_strays)
		puts(NOTHING_ATTACHED);
	stats->print(&stats->now);
	return status;
}

static int read_interval(const char *command, const char *text, void *target)
{
	double *seconds = target;
	char *end;

	*seconds = strtod(text, &end);
	if (!text[strspn(text, "0123456789.")] && !*end && *seconds >= INTERVAL_MIN &&
	    *seconds <= INTERVAL_MAX)
		return 0;
	return usage_error(command, "--interval '%s': give seconds from %g to %g", text,
			   INTERVAL_MIN, INTERVAL_MAX);
}

int command_stats(int argc, char **argv)
{
	struct stats stats = {.print = print_table};
	bool json = false, prometheus = false;
	const struct command_option options[] = {
		{"total", .target = &stats.total},
		{"json", .target = &json},
		{"prometheus", .target = &prometheus},
		{"interval", .target = &stats.interval, .read = read_interval},
		{0},
	};
	int status = parse_options(argc, argv, options, help);

	if (status != GO_ON)
		return status;
	if (json && prometheus)
		return usage_error(argv[0], "choose --json or --prometheus");
	if (json || prometheus)
		stats.print = json ? print_json : print_prometheus;
	/* A collector needs its zeros while the pods are away. */
	stats.selection.may_match_nothing = stats.total || prometheus;
	status = selection_parse(&stats.selection, argc, argv);
	if (status == GO_ON)
		status = stats.interval > 0 ? watch(&stats) : print_once(&stats);
	selector_free(&stats.selection.patterns);
	free(stats.before.items);
	free(stats.now.items);
	return status;
}
