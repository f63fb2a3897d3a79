// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/query_shared.h"

static const char help[] =
	"Usage: nixdp scan [OPTIONS] IFACE\n\n"
	"List the IPv6 nodes on a link, with the names and addresses that they give.\n\n"
	"  -w, --wait            also wait 10 s for late replies to the multicast query\n"
	"  -A, --all-interfaces  ask for the addresses of all of a node's interfaces\n"
	"  -W, --timeout MS      how long each node has to reply (default 1000)\n"
	"  -j, --json            print JSON\n"
	"  -h, --help            show this\n\n"
	"(no NI) marks a node that answers ping only, and (no answer) one that is known only\n"
	"from the neighbour table. Needs CAP_NET_RAW. Exits 1 if it finds no node.\n";

struct options {
	uint32_t timeout_ms;
	bool wait, all_interfaces, json, help;
};

static int parse_options(struct options *options, int argc, char **argv)
{
	static const struct option table[] = {
		{"wait", no_argument, NULL, 'w'},
		{"all-interfaces", no_argument, NULL, 'A'},
		{"timeout", required_argument, NULL, 'W'},
		{"json", no_argument, NULL, 'j'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	int option;

	while ((option = getopt_long(argc, argv, ":wAW:jh", table, NULL)) != -1) {
		if (option == '?' || option == ':')
			return option_error(option, argv);
		if (option == 'W' && parse_timeout(argv[0], optarg, &options->timeout_ms))
			return EXIT_USAGE;
		options->wait |= option == 'w';
		options->all_interfaces |= option == 'A';
		options->json |= option == 'j';
		options->help |= option == 'h';
	}
	if (!options->help && argc - optind != 1)
		return usage_error(argv[0], "name one interface");
	return EXIT_SUCCESS;
}

static void apply_options(struct plan *plan, const struct options *options)
{
	if (options->wait)
		plan_await_delayed_replies(plan);
	if (options->all_interfaces)
		plan->flags |= NI_FLAG_ALL;
	if (options->timeout_ms) {
		plan->patience_ms = plan->grace_ms = options->timeout_ms;
		plan->listen_ms = MAX(plan->listen_ms, options->timeout_ms);
	}
}

/* A node that only the multicast query found drew a short delay. Others like it did not. */
static bool may_be_incomplete(const struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		if (peers->list[i].replied_via_group && !peers->list[i].echoed)
			return true;
	return false;
}

static int report(const struct peers *peers, const struct plan *plan, const struct options *options,
		  const char *interface)
{
	if (options->json)
		print_nodes_json(peers, plan);
	else
		print_node_table(peers, plan);
	fflush(stdout);
	if (!options->wait && may_be_incomplete(peers))
		log_warning("some responders here did not answer ping; --wait may find more");
	if (peers->count)
		return EXIT_SUCCESS;
	log_error("found no IPv6 node on %s%s", interface,
		  options->wait ? "" : "; --wait also finds responders that ignore ping");
	return EXIT_FAILURE;
}

int command_scan(int argc, char **argv)
{
	struct options options = {0};
	struct peers peers;
	struct error error;
	struct plan plan;
	int status = EXIT_FAILURE;

	if (parse_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		fputs(help, stdout);
		return EXIT_SUCCESS;
	}
	if (plan_for_link(&plan, argv[optind], &error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	apply_options(&plan, &options);
	if (!run_survey(&peers, &plan))
		status = report(&peers, &plan, &options, argv[optind]);
	peers_free(&peers);
	return status;
}
