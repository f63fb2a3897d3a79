// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cli/commands.h"
#include "cli/query_shared.h"
#include "querier/lookup.h"

static const char help[] =
	"Usage: nixdp resolve [OPTIONS] NAME\n\n"
	"Print one address that reaches the node with this name, as in\n"
	"ssh \"$(nixdp resolve web1)\". It asks this host's links by NI, mDNS, LLMNR and\n"
	"NetBIOS. Answers are not authenticated: any node on a link can claim any name.\n\n"
	"  -4, --ipv4             print an IPv4 address\n"
	"  -6, --ipv6             print an IPv6 address\n"
	"      --ni-only          ask only by NI\n"
	"  -I, --interface IFACE  the link to ask on, like NAME%IFACE\n"
	"  -W, --timeout MS       how long to wait for the first answer (default 10500)\n"
	"  -h, --help             show this\n\n"
	"Needs CAP_NET_RAW. Exits 1 if no node has the name, if several do, or if no address\n"
	"reaches it.\n";

enum {
	OPTION_NI_ONLY = 256,
	OWNERS_SHOWN = 8,
};

struct options {
	const char *interface;
	uint32_t timeout_ms;
	bool ipv4, ipv6, ni_only, help;
};

static int parse_options(struct options *options, int argc, char **argv)
{
	static const struct option table[] = {
		{"ipv4", no_argument, NULL, '4'},
		{"ipv6", no_argument, NULL, '6'},
		{"ni-only", no_argument, NULL, OPTION_NI_ONLY},
		{"interface", required_argument, NULL, 'I'},
		{"timeout", required_argument, NULL, 'W'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	int option;

	while ((option = getopt_long(argc, argv, ":46I:W:h", table, NULL)) != -1) {
		if (option == '?' || option == ':')
			return option_error(option, argv);
		if (option == 'W' && parse_timeout(argv[0], optarg, &options->timeout_ms))
			return EXIT_USAGE;
		if (option == 'I')
			options->interface = optarg;
		options->ipv4 |= option == '4';
		options->ipv6 |= option == '6';
		options->ni_only |= option == OPTION_NI_ONLY;
		options->help |= option == 'h';
	}
	if (!options->help && argc - optind != 1)
		return usage_error(argv[0], "give one name");
	if (options->ipv4 && options->ipv6)
		return usage_error(argv[0], "give -4 or -6, or neither for any address");
	return EXIT_SUCCESS;
}

static const char *source_text(const struct owner *owner, char text[ENDPOINT_TEXT_SIZE])
{
	return endpoint_text(&(struct endpoint){owner->source.address, owner->link}, text);
}

static int fail_for_none(const struct peers *peers, const struct plan *plan, const char *name,
			 struct error *error)
{
	char text[ENDPOINT_TEXT_SIZE];
	struct string message;

	if (peers->count)
		return fail(error,
			    "%s replied about %s, but gave no name; 'nixdp query %s' says why",
			    endpoint_text(&peers->list[0].at, text), name, name);
	string_set(&message, "found no node named %s by %s", name,
		   plan->ni_only     ? "NI"
		   : plan->questions ? "NI, mDNS, LLMNR or NetBIOS"
				     : "mDNS, LLMNR or NetBIOS");
	if (plan->questions)
		describe_search(&message, peers, plan);
	return fail(error, "%s", message.text);
}

static int fail_for_several(const struct owner **nodes, size_t count, const char *name,
			    struct error *error)
{
	char text[ENDPOINT_TEXT_SIZE];
	bool on_one_link = true;

	error_set(error, 0, "several nodes answer for %s", name);
	for (size_t i = 0; i < count && i < OWNERS_SHOWN; i++) {
		error_append(error, i ? ", " : ": ", "%s by %s", source_text(nodes[i], text),
			     nodes[i]->protocol ? nodes[i]->protocol->label : "NI");
		on_one_link &= nodes[i]->link == nodes[0]->link;
	}
	if (count > OWNERS_SHOWN)
		error_append(error, ", ", "and more");
	if (!on_one_link)
		error_append(error, "; ", "choose a link with -I IFACE");
	return -1;
}

static int fail_for_no_address(const struct owner *owner, int family, const char *name,
			       struct error *error)
{
	const char *kind = family == AF_INET ? "IPv4 " : family == AF_INET6 ? "IPv6 " : "";
	char text[ENDPOINT_TEXT_SIZE];

	error_set(error, 0, "%s answers for %s, but ", source_text(owner, text), name);
	if (owner->peer && peer_addresses(owner->peer, family)->status == ANSWER_NONE)
		error_append(error, "", "no list of %saddresses came; %s", kind,
			     FIREWALL_HINT_UNICAST);
	else
		error_append(error, "",
			     "gave no %saddress that this host reaches over that link, and that no "
			     "other node has",
			     kind);
	return -1;
}

static int print_address(struct lookup *lookup, struct peers *peers, const struct options *options,
			 const char *name, struct error *error)
{
	int family = options->ipv4 ? AF_INET : options->ipv6 ? AF_INET6 : AF_UNSPEC;
	const struct owner *nodes[OWNERS_MAX];
	char text[ENDPOINT_TEXT_SIZE];
	struct endpoint choice;
	size_t count;

	peers_finish(peers, lookup->plan);
	lookup_finish(lookup, peers);
	warn_of_troubles(&lookup->troubles);
	count = owners_tell_apart(lookup->owners, nodes);
	if (!count)
		return fail_for_none(peers, lookup->plan, name, error);
	if (count > 1)
		return fail_for_several(nodes, count, name, error);
	if (lookup->owners->overflowed)
		return fail(error,
			    "more than %d replies answer for %s; choose a link with -I IFACE",
			    OWNERS_MAX, name);
	if (!owners_choose(lookup->owners, family, &choice))
		return fail_for_no_address(nodes[0], family, name, error);
	puts(endpoint_text(&choice, text));
	return 0;
}

int command_resolve(int argc, char **argv)
{
	struct options options = {0};
	struct error error;
	struct lookup lookup;
	struct peers peers;
	struct plan plan;
	bool failed;

	if (parse_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		fputs(help, stdout);
		return EXIT_SUCCESS;
	}
	if (plan_for_name(&plan, argv[optind], options.interface, options.ni_only, &error))
		return report_bad_plan(argv[0], &error);
	if (options.timeout_ms)
		plan.listen_ms = plan.timeout_ms = options.timeout_ms;
	peers_init(&peers);
	error = (struct error){""};
	failed = lookup_open(&lookup, &plan, &error) ||
		 run_survey(&peers, &plan, &lookup.companion) ||
		 print_address(&lookup, &peers, &options, argv[optind], &error);
	if (failed && error.text[0])
		log_error("%s", error.text);
	peers_free(&peers);
	lookup_close(&lookup);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
