// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "cli/commands.h"
#include "cli/query_shared.h"

static const char help[] =
	"Usage: nixdp query [OPTIONS] TARGET\n\n"
	"Ask a node for its names and addresses, without DNS. TARGET is an IPv6 address\n"
	"(fe80::1%eth0), a multicast group (ff02::1%eth0), a name to find on this host's\n"
	"links (web1), or an IPv4 address, which is asked for its name by RFC 1788.\n\n"
	"  -t, --type LIST        of name, ipv6, ipv4, noop, qtypes (default name,ipv6,ipv4)\n"
	"  -s, --subject X        ask about this address or name, as when TARGET is a proxy\n"
	"      --scope LIST       of global, site, link, compat (default global,site,link)\n"
	"  -A, --all-interfaces   ask for the addresses of all of the node's interfaces\n"
	"  -a, --all              wait for every node that has the name or the subject\n"
	"  -I, --interface IFACE  the link to ask on, like %IFACE\n"
	"  -S, --source ADDRESS   send from this address\n"
	"  -W, --timeout MS       how long to wait (default 4000; 10500 for a name or a group)\n"
	"  -j, --json             print JSON\n"
	"  -h, --help             show this\n\n"
	"Needs CAP_NET_RAW. Exits 0 on an answer and 1 on none.\n";

enum {
	OPTION_SCOPE = 256,
};

struct options {
	const char *subject, *interface, *source;
	unsigned int questions, scopes;
	uint32_t timeout_ms;
	bool all_interfaces, all, json, help;
};

/* Reads words with commas between them, as a set of their positions in `words`. */
static bool parse_words(const char *text, const char *const *words, size_t count, unsigned int *set)
{
	do {
		size_t length = strcspn(text, ",");
		size_t i = 0;

		while (i < count &&
		       (strlen(words[i]) != length || strncasecmp(text, words[i], length) != 0))
			i++;
		if (i == count)
			return false;
		*set |= 1U << i;
		text += length;
	} while (*text++);
	return true;
}

static int parse_types(const char *text, unsigned int *questions)
{
	if (parse_words(text, kind_names, NI_QTYPE_COUNT, questions))
		return EXIT_SUCCESS;
	return usage_error("query", "--type takes name, ipv6, ipv4, noop or qtypes, not '%s'",
			   text);
}

static int parse_scopes(const char *text, unsigned int *flags)
{
	/* In the order of their flags. */
	static const char *const scopes[] = {"compat", "link", "site", "global"};
	unsigned int set = 0;

	if (!parse_words(text, scopes, ARRAY_SIZE(scopes), &set))
		return usage_error("query", "--scope takes global, site, link or compat, not '%s'",
				   text);
	*flags |= set * NI_FLAG_COMPAT;
	return EXIT_SUCCESS;
}

static int parse_option(struct options *options, int option, char **argv)
{
	switch (option) {
	case 't':
		return parse_types(optarg, &options->questions);
	case OPTION_SCOPE:
		return parse_scopes(optarg, &options->scopes);
	case 'W':
		return parse_timeout(argv[0], optarg, &options->timeout_ms);
	case 's':
		options->subject = optarg;
		break;
	case 'I':
		options->interface = optarg;
		break;
	case 'S':
		options->source = optarg;
		break;
	case 'A':
		options->all_interfaces = true;
		break;
	case 'a':
		options->all = true;
		break;
	case 'j':
		options->json = true;
		break;
	case 'h':
		options->help = true;
		break;
	default:
		return option_error(option, argv);
	}
	return EXIT_SUCCESS;
}

static int parse_options(struct options *options, int argc, char **argv)
{
	static const struct option table[] = {
		{"type", required_argument, NULL, 't'},
		{"subject", required_argument, NULL, 's'},
		{"scope", required_argument, NULL, OPTION_SCOPE},
		{"all-interfaces", no_argument, NULL, 'A'},
		{"all", no_argument, NULL, 'a'},
		{"interface", required_argument, NULL, 'I'},
		{"source", required_argument, NULL, 'S'},
		{"timeout", required_argument, NULL, 'W'},
		{"json", no_argument, NULL, 'j'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	int option;

	while ((option = getopt_long(argc, argv, ":t:s:AaI:S:W:jh", table, NULL)) != -1)
		if (parse_option(options, option, argv))
			return EXIT_USAGE;
	if (!options->help && argc - optind != 1)
		return usage_error(argv[0], "give one address, group or name");
	return EXIT_SUCCESS;
}

/* Refuses the options that would have no effect. Returns why, or NULL. */
static const char *conflict(const struct plan *plan, const struct options *options)
{
	if (plan->destination.family == AF_INET &&
	    (options->questions & ~ASK(QUESTION_NAME) || options->subject || options->scopes ||
	     options->all_interfaces))
		return "an IPv4 address can be asked only for its own name (RFC 1788)";
	if (options->subject && plan->kind == PLAN_NAME)
		return "a name as the target is already the subject; drop --subject";
	if (options->subject && options->questions && !(options->questions & ASK_OVERVIEW))
		return "noop and qtypes queries have no subject; drop --subject";
	return NULL;
}

static int set_source(struct plan *plan, const char *text, struct error *error)
{
	if (!address_parse(&plan->source, text) || plan->source.family != plan->destination.family)
		return fail(error, "--source takes an address of the target's family, not '%s'",
			    text);
	if (IN6_IS_ADDR_LINKLOCAL(&plan->source.in6) && plan->link_count != 1)
		return fail(error, "a link-local --source needs -I IFACE");
	return 0;
}

static int apply_options(struct plan *plan, const struct options *options, struct error *error)
{
	const char *problem = conflict(plan, options);

	if (problem)
		return fail(error, "%s", problem);
	if (options->subject && plan_set_subject(plan, options->subject, error))
		return fail_within(error, "--subject");
	if (options->questions)
		plan->questions = options->questions;
	if (options->scopes)
		plan->flags = (uint16_t)options->scopes;
	if (options->all_interfaces)
		plan->flags |= NI_FLAG_ALL;
	if (options->all)
		plan->first_only = false;
	if (options->timeout_ms)
		plan->listen_ms = plan->timeout_ms = plan->grace_ms = options->timeout_ms;
	return options->source ? set_source(plan, options->source, error) : 0;
}

static int report(struct peers *peers, const struct plan *plan, bool json, const char *target)
{
	peers_finish(peers, plan);
	if (json)
		print_peers_json(peers, plan);
	else
		print_node_blocks(peers, plan);
	print_query_hints(peers, plan, target);
	for (size_t i = 0; i < peers->count; i++)
		if (peer_status(&peers->list[i], plan) == PEER_ANSWERED)
			return EXIT_SUCCESS;
	return EXIT_FAILURE;
}

int command_query(int argc, char **argv)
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
	if (plan_for_target(&plan, argv[optind], options.interface, &error))
		return report_bad_plan(argv[0], &error);
	if (apply_options(&plan, &options, &error))
		return usage_error(argv[0], "%s", error.text);
	peers_init(&peers);
	if (!run_survey(&peers, &plan, NULL))
		status = report(&peers, &plan, options.json, argv[optind]);
	peers_free(&peers);
	return status;
}
