// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/query_shared.h"
#include "cli/waiting.h"
#include "querier/resolve.h"

/* Takes the list of sources. */
static const char help[] =
	"Examples:\n"
	"  nixdp resolve web1             print an address of web1\n"
	"  nixdp resolve -4 printer       an IPv4 one\n"
	"  ssh \"$(nixdp resolve web1)\"    log in without DNS\n\n"
	"Usage: nixdp resolve [OPTIONS] NAME\n\n"
	"Print one address that reaches the node with this name. It asks this host's links\n"
	"by NI, %s.\n"
	"Answers are not authenticated: any node on a link can claim any name.\n\n"
	"  -4, --ipv4             print an IPv4 address\n"
	"  -6, --ipv6             print an IPv6 address\n"
	"      --ni-only          ask only by NI\n"
	"  -I, --interface IFACE  the link to ask on, like NAME%%IFACE\n"
	"  -W, --timeout MS       how long to wait for the first answer (default 10500)\n"
	"  -h, --help             show this\n\n"
	"Needs CAP_NET_RAW. Exits 1 if no node has the name, if several do, or if no address\n"
	"reaches it.\n";

enum {
	NODES_SHOWN = 8,
};

struct resolve_options {
	const char *interface;
	uint32_t timeout_ms;
	bool ipv4, ipv6, ni_only, help;
};

static int read_options(struct resolve_options *options, int argc, char **argv)
{
	const struct command_option table[] = {
		{"ipv4", '4', &options->ipv4, NULL},
		{"ipv6", '6', &options->ipv6, NULL},
		{"ni-only", 0, &options->ni_only, NULL},
		{"interface", 'I', &options->interface, read_text_option},
		{"timeout", 'W', &options->timeout_ms, read_timeout},
		{"help", 'h', &options->help, NULL},
		{0},
	};

	if (parse_options(argc, argv, table, NULL) != GO_ON)
		return EXIT_USAGE;
	if (!options->help && check_one_operand(argc, argv, "give one name"))
		return EXIT_USAGE;
	if (options->ipv4 && options->ipv6)
		return usage_error(argv[0], "give -4 or -6, or neither for any address");
	return EXIT_SUCCESS;
}

static int fail_for_none(const struct peers *peers, const struct plan *plan, const char *name,
			 struct error *error)
{
	char text[ENDPOINT_TEXT_SIZE];
	struct string message, sources = {""};

	if (peers->count)
		return fail(error,
			    "%s replied about %s, but gave no name; 'nixdp query %s' says why",
			    endpoint_text(&peers->list[0].at, text), name, name);
	if (plan->ni_only || plan->questions)
		string_set(&sources, "%s", ni_source.label);
	if (!plan->ni_only)
		string_append(&sources, ", ", "%s", name_sources_text(" or ").text);
	string_set(&message, "found no node named %s by %s", name, sources.text);
	describe_search(&message, peers, plan);
	return fail(error, "%s; 'nixdp scan' lists a link", message.text);
}

static int fail_for_several(const struct name_reply **nodes, size_t count, const char *name,
			    struct error *error)
{
	char text[ENDPOINT_TEXT_SIZE];
	bool on_one_link = true;

	error_set(error, 0, "several nodes answer for %s", name);
	for (size_t i = 0; i < count && i < NODES_SHOWN; i++) {
		error_append(error, i ? ", " : ": ", "%s by %s",
			     endpoint_text(&nodes[i]->sender->at, text), nodes[i]->source->label);
		on_one_link &= nodes[i]->sender->at.link == nodes[0]->sender->at.link;
	}
	if (count > NODES_SHOWN)
		error_append(error, ", ", "and more");
	if (!on_one_link)
		error_append(error, "; ", "choose a link with -I IFACE");
	return -1;
}

static int fail_for_no_address(const struct name_reply *reply, int family, const char *name,
			       struct error *error)
{
	const char *kind = family == AF_INET ? "IPv4 " : family == AF_INET6 ? "IPv6 " : "";
	char text[ENDPOINT_TEXT_SIZE];

	error_set(error, 0, "%s answers for %s, but ", endpoint_text(&reply->sender->at, text),
		  name);
	if (reply->peer && peer_addresses(reply->peer, family)->status == ANSWER_NONE)
		error_append(error, "", "no list of %saddresses came; %s", kind,
			     FIREWALL_HINT_UNICAST);
	else
		error_append(error, "",
			     "gave no %saddress that this host reaches over that link, and that no "
			     "other node has",
			     kind);
	return -1;
}

static int print_address(struct resolve *resolve, const struct resolve_options *options,
			 const char *name, struct error *error)
{
	int family = options->ipv4 ? AF_INET : options->ipv6 ? AF_INET6 : AF_UNSPEC;
	const struct name_reply *nodes[NAME_REPLIES_MAX];
	char text[ENDPOINT_TEXT_SIZE];
	const struct endpoint *choice;
	size_t count;

	warn_of_limits(&resolve->set);
	count = replies_find_nodes(&resolve->replies, nodes);
	if (!count)
		return fail_for_none(&resolve->querier.peers, resolve->querier.plan, name, error);
	if (count > 1)
		return fail_for_several(nodes, count, name, error);
	if (resolve->replies.overflowed)
		return fail(error, "more than %d replies answer for %s%s", NAME_REPLIES_MAX, name,
			    resolve->querier.plan->link_count > 1 ? "; choose a link with -I IFACE"
								  : "");
	choice = replies_choose(&resolve->replies, family);
	if (!choice)
		return fail_for_no_address(nodes[0], family, name, error);
	puts(endpoint_text(choice, text));
	return 0;
}

static int ask(struct resolve *resolve, struct error *error)
{
	wait_begin();
	querier_set_run(&resolve->set, show_progress);
	if (!wait_was_interrupted() && !querier_has_failed(&resolve->querier))
		resolve_finish(resolve);
	if (wait_end())
		end_by_interrupt(
			"the search for the name's owners did not end, so no address is given");
	transport_close(&resolve->transport);
	*error = resolve->querier.failure;
	return querier_has_failed(&resolve->querier) ? -1 : 0;
}

int command_resolve(int argc, char **argv)
{
	struct resolve_options options = {0};
	struct error error;
	struct resolve resolve;
	struct plan plan;
	bool failed;

	if (read_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		printf(help, name_sources_text(" and ").text);
		return EXIT_SUCCESS;
	}
	if (plan_for_name(&plan, argv[optind], options.interface, options.ni_only, &error))
		return report_bad_plan(argv[0], &error);
	if (options.timeout_ms)
		plan.listen_ms = plan.timeout_ms = options.timeout_ms;
	failed = resolve_open(&resolve, &plan, &error) || ask(&resolve, &error) ||
		 print_address(&resolve, &options, argv[optind], &error);
	if (failed)
		log_error("%s", error.text);
	resolve_close(&resolve);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
