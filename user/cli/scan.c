// SPDX-License-Identifier: MIT
/* The command `scan`: its options, and the plain scan. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/query_shared.h"
#include "cli/scan.h"
#include "cli/waiting.h"

/* Takes the list of sources. */
static const char help[] =
	"Examples:\n"
	"  nixdp scan eth0                     list the nodes on a link\n"
	"  nixdp scan eth0 --ipv4              with those that have only IPv4\n"
	"  nixdp scan eth0 --since lan.json    show what has changed since a --json\n\n"
	"Usage: nixdp scan [OPTIONS] [IFACE...]\n\n"
	"List the nodes on links, with their names, addresses and vendors. A node that gives\n"
	"no name by NI is asked by %s. IFACE may be a pattern such as\n"
	"'vlan*', and may be left out if the host has only one link.\n\n"
	"  -4, --ipv4            also sweep the link's IPv4 subnets with ARP (up to a /20)\n"
	"      --subnet PREFIX   sweep this IPv4 range, in which we need no address; repeatable\n"
	"      --ni-only         send only NI queries, pings and one advertisement\n"
	"  -w, --wait            listen for 10.5 s, for late replies to the multicast query\n"
	"  -A, --all-interfaces  ask for the addresses of all of a node's interfaces\n"
	"  -W, --timeout MS      how long each node has to reply (default 1000)\n"
	"      --since FILE      print only what differs from the saved output of --json\n"
	"      --watch           go on, and print each node that is new, gone, renamed or moved\n"
	"  -j, --json            print JSON\n"
	"      --csv             print CSV\n"
	"  -h, --help            show this\n\n"
	"(no NI) marks a node that is there but gives no name, and (no answer) one that is known\n"
	"only from the neighbour table. Needs CAP_NET_RAW. Exits 1 if it finds no node. With\n"
	"--since it exits 3 if anything has changed, and 0 if not.\n";

struct ranges {
	struct prefix *list;
	size_t count;
	struct sweep addresses;
};

struct scan_options {
	struct ranges ranges;
	const char *since;
	uint32_t timeout_ms;
	bool ipv4, ni_only, wait, all_interfaces, watch, json, csv, help;
};

static int read_range(const char *command, const char *text, void *target)
{
	struct ranges *ranges = target;
	struct prefix range;
	struct error error;

	if (prefix_parse(&range, text, &error))
		return usage_error(command, "--subnet '%s': %s", text, error.text);
	if (range.base.family != AF_INET)
		return usage_error(command, "--subnet takes an IPv4 range, not '%s'", text);
	if (!sweep_add_prefix(&ranges->addresses, &range, true))
		return usage_error(
			command,
			"--subnet %s is too large to sweep: the limit is %d addresses in "
			"all (a /20)",
			text, SWEEP_MAX);
	if (!reaches_a_node(&range.base))
		return usage_error(command, "--subnet %s has no addresses of nodes on a link",
				   text);
	ranges->list = grow(ranges->list, ranges->count, sizeof(range));
	ranges->list[ranges->count++] = range;
	return EXIT_SUCCESS;
}

static int read_options(struct scan_options *options, int argc, char **argv)
{
	const struct command_option table[] = {
		{"ipv4", '4', &options->ipv4, NULL},
		{"subnet", 0, &options->ranges, read_range},
		{"ni-only", 0, &options->ni_only, NULL},
		{"wait", 'w', &options->wait, NULL},
		{"all-interfaces", 'A', &options->all_interfaces, NULL},
		{"timeout", 'W', &options->timeout_ms, read_timeout},
		{"since", 0, &options->since, read_text_option},
		{"watch", 0, &options->watch, NULL},
		{"json", 'j', &options->json, NULL},
		{"csv", 0, &options->csv, NULL},
		{"help", 'h', &options->help, NULL},
		/* These were short for --wait before there was --watch. */
		{"w", 0, &options->wait, NULL},
		{"wa", 0, &options->wait, NULL},
		{0},
	};

	if (parse_options(argc, argv, table, NULL) != GO_ON)
		return EXIT_USAGE;
	if ((options->ipv4 || options->ranges.count) && options->ni_only)
		return usage_error(argv[0], "%s sends ARP, which --ni-only rules out",
				   options->ipv4 ? "--ipv4" : "--subnet");
	if (options->json && options->csv)
		return usage_error(argv[0], "give --json or --csv, not both");
	return EXIT_SUCCESS;
}

static void apply_options(struct plan *plan, const struct scan_options *options)
{
	plan->ni_only = options->ni_only;
	plan->sweep_subnets = options->ipv4;
	plan->ranges = options->ranges.list;
	plan->range_count = options->ranges.count;
	if (options->wait)
		plan_await_delayed_replies(plan);
	if (options->all_interfaces)
		plan->flags |= NI_FLAG_ALL;
	if (options->timeout_ms) {
		plan->timeout_ms = plan->grace_ms = options->timeout_ms;
		plan->listen_ms = MAX(plan->listen_ms, options->timeout_ms);
	}
}

static void explain_empty_link(const struct scan *scan, int priority)
{
	struct string text;

	string_set(&text, "found no %snode on %s", plan_sweeps(&scan->plan) ? "" : "IPv6 ",
		   scan->name);
	if (!append_link_cause(&text, &scan->plan)) {
		append_firewall_cause(&text);
		if (scan->plan.questions && !plan_awaits_delayed_replies(&scan->plan))
			string_append(&text, "; ", "--wait also finds responders that ignore ping");
		if (scan_could_sweep(scan))
			string_append(&text, "; ", "--ipv4 finds IPv4 devices");
	}
	log_message(priority, "%s", text.text);
}

static bool any_link_was_scanned(const struct scan_set *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (!querier_has_failed(&set->list[i].querier))
			return true;
	return false;
}

static int list_nodes(struct scan_set *set, struct scan_output *output)
{
	struct scan_lines lines = {0};
	struct scan_result result;
	bool whole;

	wait_begin();
	scan_set_run(set, show_progress);
	output->cut_short = wait_end();
	scan_set_close_sockets(set);
	scan_result_init(&result, set);
	for (size_t i = 0; i < result.nodes.count; i++)
		scan_lines_add(&lines, (struct scan_line){.node = &result.nodes.list[i]});
	/* An empty list can't be marked as cut short. */
	if (lines.count || (any_link_was_scanned(set) && !output->cut_short))
		scan_print(output, &lines);
	if (output->cut_short)
		end_by_interrupt("nodes, names and addresses may be missing");
	whole = scan_result_warn(&result);
	for (size_t i = 0; i < set->count; i++)
		if (!result.rows[i].count && !querier_has_failed(&set->list[i].querier))
			explain_empty_link(&set->list[i], lines.count ? LOG_WARNING : LOG_ERR);
	scan_result_free(&result);
	free(lines.list);
	return whole && lines.count ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(const struct plan *plan, const struct scan_options *options,
	       struct scan_output *output)
{
	struct known_nodes known = {0};
	struct scan_set set = {0};
	int status = EXIT_FAILURE;
	struct error error;

	if ((options->since && scan_read_saved(&known, options->since, &error)) ||
	    scan_set_open(&set, plan, &error))
		log_error("%s", error.text);
	else if (options->watch)
		status = scan_watch(&set, &known, output);
	else
		status = options->since ? scan_compare(&set, &known, output)
					: list_nodes(&set, output);
	scan_set_close(&set);
	known_free(&known);
	return status;
}

static int plan_and_run(const struct scan_options *options, int argc, char **argv)
{
	struct scan_output output = {.shows_changes = options->since || options->watch,
				     .is_stream = options->watch};
	struct error error;
	struct plan plan;

	if (options->help) {
		printf(help, name_sources_text(" and ").text);
		return EXIT_SUCCESS;
	}
	if (plan_for_links(&plan, &argv[optind], (size_t)(argc - optind),
			   options->ipv4 || options->ranges.count, &error))
		return report_bad_plan(argv[0], &error);
	apply_options(&plan, options);
	output.shows_links = plan.link_count > 1 || plan.matched_links;
	if (options->json || options->csv)
		output.format = options->json ? AS_JSON : AS_CSV;
	return run(&plan, options, &output);
}

int command_scan(int argc, char **argv)
{
	struct scan_options options = {0};
	int status = read_options(&options, argc, argv);

	if (!status)
		status = plan_and_run(&options, argc, argv);
	sweep_free(&options.ranges.addresses);
	free(options.ranges.list);
	return status;
}
