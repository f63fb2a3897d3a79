// SPDX-License-Identifier: MIT
#include "base/json.h"
#include "cli/stats.h"
#include "wire/outcome_names.h"

static const char *const path_names[PATH_COUNT] = {"xdp", "control"};

static unsigned long long total(struct reading *reading, enum path path, enum ni_kind kind,
				enum ni_outcome outcome)
{
	return *ni_counter(&reading->totals[path], kind, outcome);
}

static double rate(struct reading *reading, enum path path, enum ni_kind kind,
		   enum ni_outcome outcome)
{
	return (double)*ni_counter(&reading->changes[path], kind, outcome) / reading->seconds;
}

static bool print_row(struct reading *reading, enum ni_kind kind, enum ni_outcome outcome)
{
	if (!total(reading, PATH_XDP, kind, outcome) &&
	    !total(reading, PATH_CONTROL, kind, outcome))
		return false;
	printf("  %-7s%-18s", kind_names[kind], outcome_name(outcome));
	for (enum path path = 0; path < PATH_COUNT; path++)
		printf(" %12llu", total(reading, path, kind, outcome));
	for (enum path path = 0; reading->seconds > 0 && path < PATH_COUNT; path++)
		printf(" %12.1f", rate(reading, path, kind, outcome));
	putchar('\n');
	return true;
}

void stats_print_table(const struct readings *readings)
{
	for (size_t i = 0; i < readings->count; i++) {
		struct reading *reading = &readings->items[i];
		bool any = false;

		printf("%s%s%s\n  %-7s%-18s %12s %12s", i ? "\n" : "", reading->name,
		       reading->answering ? "" : " (not answering; see 'nixdp status')", "TYPE",
		       "OUTCOME", "XDP", "CONTROL");
		if (reading->seconds > 0)
			printf(" %12s %12s", "XDP/s", "CONTROL/s");
		putchar('\n');
		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
				any |= print_row(reading, kind, outcome);
		if (!any)
			puts("  (no queries yet)");
	}
}

static json_t *kind_to_json(struct reading *reading, enum path path, enum ni_kind kind, bool rates)
{
	json_t *object = json_object();

	for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
		json_object_set_new(
			object, outcome_name(outcome),
			rates ? json_real(rate(reading, path, kind, outcome))
			      : json_integer((json_int_t)total(reading, path, kind, outcome)));
	return object;
}

static json_t *add_paths(json_t *object, struct reading *reading, bool rates)
{
	for (enum path path = 0; path < PATH_COUNT; path++) {
		json_t *kinds = json_object();

		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			json_object_set_new(kinds, kind_names[kind],
					    kind_to_json(reading, path, kind, rates));
		json_object_set_new(object, path_names[path], kinds);
	}
	return object;
}

void stats_print_json(const struct readings *readings)
{
	json_t *all = json_array();

	for (size_t i = 0; i < readings->count; i++) {
		struct reading *reading = &readings->items[i];
		json_t *object =
			json_pack("{ss sb sb sb}", "interface", reading->name, "up", reading->up,
				  "answering", reading->answering, "in_kernel", reading->in_kernel);

		add_paths(object, reading, false);
		if (reading->seconds > 0)
			json_object_set_new(object, "per_second",
					    add_paths(json_object(), reading, true));
		json_array_append_new(all, object);
	}
	print_json_line(all);
	json_decref(all);
}

static void start_sample(const char *metric, const struct reading *reading)
{
	printf("%s{interface=\"", metric);
	for (const char *at = reading->name; *at; at++) {
		if (*at == '"' || *at == '\\')
			putchar('\\');
		putchar(*at);
	}
	putchar('"');
}

static void print_samples(struct reading *reading, enum path path)
{
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++) {
		for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++) {
			start_sample("nixdp_queries_total", reading);
			printf(",path=\"%s\",qtype=\"%s\",outcome=\"%s\"} %llu\n", path_names[path],
			       kind_names[kind], outcome_name(outcome),
			       total(reading, path, kind, outcome));
		}
	}
}

/* `flag` is the offset of a bool in a reading. */
static void print_gauge(const struct readings *readings, const char *metric, size_t flag,
			const char *help)
{
	printf("# HELP %s %s\n# TYPE %s gauge\n", metric, help, metric);
	for (size_t i = 0; i < readings->count; i++) {
		start_sample(metric, &readings->items[i]);
		printf("} %d\n", *(const bool *)((const char *)&readings->items[i] + flag));
	}
}

void stats_print_prometheus(const struct readings *readings)
{
	print_gauge(readings, "nixdp_up", offsetof(struct reading, up),
		    "Whether the interface's control plane is running and responding.");
	print_gauge(readings, "nixdp_answering", offsetof(struct reading, answering),
		    "Whether queries are being answered on the interface.");
	print_gauge(readings, "nixdp_in_kernel", offsetof(struct reading, in_kernel),
		    "Whether the fast path is answering them.");
	puts("# HELP nixdp_queries_total Queries, by path, Qtype and outcome.\n"
	     "# TYPE nixdp_queries_total counter");
	for (size_t i = 0; i < readings->count; i++)
		for (enum path path = 0; path < PATH_COUNT; path++)
			print_samples(&readings->items[i], path);
}
