// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/query_shared.h"
#include "cli/scan.h"

/* Takes the list of sources. */
static const char help[] =
	"Examples:\n"
	"  nixdp scan eth0           list the nodes on a link\n"
	"  nixdp scan eth0 --ipv4    with those that have only IPv4\n"
	"  nixdp scan eth0 --json    for a script\n\n"
	"Usage: nixdp scan [OPTIONS] [IFACE]\n\n"
	"List the nodes on a link, with their names, addresses and vendors. A node that gives\n"
	"no name by NI is asked by %s. IFACE may be left out if the host\n"
	"has only one link.\n\n"
	"  -4, --ipv4            also sweep the link's IPv4 subnets with ARP (up to a /20)\n"
	"      --ni-only         send only NI queries, pings and one advertisement\n"
	"  -w, --wait            listen for 10.5 s, for late replies to the multicast query\n"
	"  -A, --all-interfaces  ask for the addresses of all of a node's interfaces\n"
	"  -W, --timeout MS      how long each node has to reply (default 1000)\n"
	"  -j, --json            print JSON\n"
	"  -h, --help            show this\n\n"
	"(no NI) marks a node that is there but gives no name, and (no answer) one that is known\n"
	"only from the neighbour table. Needs CAP_NET_RAW. Exits 1 if it finds no node.\n";

enum {
	NOTED_NODES_MAX = 10,
};

struct scan_options {
	uint32_t timeout_ms;
	bool ipv4, ni_only, wait, all_interfaces, json, help;
};

static int read_options(struct scan_options *options, int argc, char **argv)
{
	const struct command_option table[] = {
		{"ipv4", '4', &options->ipv4, NULL},
		{"ni-only", 0, &options->ni_only, NULL},
		{"wait", 'w', &options->wait, NULL},
		{"all-interfaces", 'A', &options->all_interfaces, NULL},
		{"timeout", 'W', &options->timeout_ms, read_timeout},
		{"json", 'j', &options->json, NULL},
		{"help", 'h', &options->help, NULL},
		{0},
	};

	if (parse_options(argc, argv, table, NULL) != GO_ON)
		return EXIT_USAGE;
	if (!options->help && optind < argc && check_one_operand(argc, argv, "name one interface"))
		return EXIT_USAGE;
	if (options->ipv4 && options->ni_only)
		return usage_error(argv[0], "--ipv4 sends ARP, which --ni-only rules out");
	return EXIT_SUCCESS;
}

static void apply_options(struct plan *plan, const struct scan_options *options)
{
	plan->ni_only = options->ni_only;
	if (options->wait)
		plan_await_delayed_replies(plan);
	if (options->all_interfaces)
		plan->flags |= NI_FLAG_ALL;
	if (options->timeout_ms) {
		plan->timeout_ms = plan->grace_ms = options->timeout_ms;
		plan->listen_ms = MAX(plan->listen_ms, options->timeout_ms);
	}
}

/* A node that only the multicast query found had a short random delay. Others may not have. */
static bool may_be_incomplete(const struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		if (peers->list[i].replied_via_group && !peers->list[i].echoed)
			return true;
	return false;
}

/* Only echoes tell: a late reply to the multicast query can pass a firewall as a unicast one's. */
static bool lacks_multicast(const struct peers *peers)
{
	bool answers = false;

	for (size_t i = 0; i < peers->count; i++) {
		if (peers->list[i].echoed_via_group)
			return false;
		answers |= peers->list[i].echoed;
	}
	return answers || peers_count_replies(peers);
}

/* A device behind such an address would otherwise be missing with no notice. */
static void note_unconfirmed_addresses(const struct scan_rows *rows)
{
	size_t noted = 0;

	for (const struct scan_row *row = rows->list;
	     row < &rows->list[rows->count] && noted < NOTED_NODES_MAX; row++) {
		char mac[MAC_TEXT_SIZE], address[ADDRESS_TEXT_SIZE];
		struct string more = {""};
		size_t count = 0;

		for (size_t i = 0; i < row->unconfirmed.count; i++) {
			const struct address_record *record = row->unconfirmed.list[i];

			if (record->fresh && record->at.address.family == AF_INET && !count++)
				address_format(&record->at.address, address);
		}
		if (count > 1)
			string_set(&more, " and %zu more", count - 1);
		if (count)
			log_info("%s answers ARP for %s%s, perhaps on behalf of others, so its row "
				 "leaves that out",
				 mac_format(row->peer.mac, mac), address, more.text);
		noted += count > 0;
	}
}

static void warn_of_gaps(const struct scan *scan, bool waited)
{
	const struct peers *peers = &scan->querier.peers;

	if (!scan->querier.plan->questions)
		log_warning("%s has no usable IPv6 address, so only IPv4 was scanned",
			    scan->link->name);
	if (!waited && may_be_incomplete(peers))
		log_warning("some responders here did not answer ping; --wait may find more");
	if (lacks_multicast(peers))
		log_warning("neighbours reply, but none to a multicast ping, so others may be "
			    "missing; %s",
			    FIREWALL_HINT);
	if (scan->querier.records.overflowed)
		log_warning("some addresses were ignored: the limit is %d", RECORDS_MAX);
	warn_of_notes(&scan->querier);
}

static struct vendor *find_vendors(const struct scan_rows *rows)
{
	struct vendor *vendors = allocate(rows->count, sizeof(*vendors));
	struct notes notes = {0};

	for (size_t i = 0; i < rows->count; i++)
		memcpy(vendors[i].mac, rows->list[i].peer.mac, ETH_ALEN);
	vendors_find(vendors, rows->count, &notes);
	for (size_t i = 0; i < notes.count; i++)
		log_warning("%s", notes.texts[i]);
	notes_free(&notes);
	return vendors;
}

static int report(struct scan *scan, const struct scan_options *options)
{
	struct scan_result result = {.scan = scan};
	size_t count;

	scan_finish(scan, &result.rows);
	count = result.rows.count;
	result.vendors = find_vendors(&result.rows);
	if (options->json)
		print_scan_json(&result);
	else if (count)
		print_scan_table(&result);
	fflush(stdout);
	warn_of_conflicts(&result);
	if (options->ipv4)
		note_unconfirmed_addresses(&result.rows);
	warn_of_gaps(scan, options->wait);
	if (!count)
		log_error("found no %snode on %s; %s%s%s", options->ipv4 ? "" : "IPv6 ",
			  scan->link->name,
			  options->wait ? "" : "--wait also finds responders that ignore ping; ",
			  scan_could_sweep(scan) ? "--ipv4 finds IPv4 devices; " : "",
			  FIREWALL_HINT);
	free(result.vendors);
	rows_free(&result.rows);
	return count ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_scan(int argc, char **argv)
{
	struct scan_options options = {0};
	struct scan scan;
	struct error error;
	struct plan plan;
	int status = EXIT_FAILURE;

	if (read_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		printf(help, name_sources_text(" and ").text);
		return EXIT_SUCCESS;
	}
	if (plan_for_link(&plan, argv[optind], options.ipv4, &error))
		return report_bad_plan(argv[0], &error);
	apply_options(&plan, &options);
	if (scan_open(&scan, &plan, &error))
		log_error("%s", error.text);
	else if (!run_querier(&scan.querier))
		status = report(&scan, &options);
	scan_close(&scan);
	return status;
}
