// SPDX-License-Identifier: MIT
/* The command `query`: its options, its targets, and its exit status. */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/lines.h"
#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/query.h"
#include "cli/query_shared.h"
#include "cli/waiting.h"

static const char help[] =
	"Examples:\n"
	"  nixdp query fe80::1%eth0    ask a neighbour for its names and addresses\n"
	"  nixdp query web1            find the node with this name, and ask it\n"
	"  nixdp query ff02::1%eth0    ask every node on the link\n\n"
	"Usage: nixdp query [OPTIONS] TARGET...\n\n"
	"Ask a node for its names and addresses, without DNS. TARGET is an IPv6 address\n"
	"(fe80::1%eth0), a multicast group (ff02::1%eth0), a name to find on this host's\n"
	"links (web1), or an IPv4 address, which is asked for its name by RFC 1788.\n"
	"'-' stands for the targets on standard input.\n\n"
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
	"Needs CAP_NET_RAW. Exits 0 if each target answers, and 1 if one does not.\n";

struct query_options {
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

static int read_types(const char *command, const char *text, void *questions)
{
	if (parse_words(text, kind_names, NI_QTYPE_COUNT, questions))
		return EXIT_SUCCESS;
	return usage_error(command, "--type takes name, ipv6, ipv4, noop or qtypes, not '%s'",
			   text);
}

static int read_scopes(const char *command, const char *text, void *flags)
{
	/* In the order of their flags. */
	static const char *const scopes[] = {"compat", "link", "site", "global"};
	unsigned int set = 0;

	if (!parse_words(text, scopes, ARRAY_SIZE(scopes), &set))
		return usage_error(command, "--scope takes global, site, link or compat, not '%s'",
				   text);
	*(unsigned int *)flags |= set * NI_FLAG_COMPAT;
	return EXIT_SUCCESS;
}

static int read_options(struct query_options *options, int argc, char **argv)
{
	const struct command_option table[] = {
		{"type", 't', &options->questions, read_types},
		{"subject", 's', &options->subject, read_text_option},
		{"scope", 0, &options->scopes, read_scopes},
		{"all-interfaces", 'A', &options->all_interfaces, NULL},
		{"all", 'a', &options->all, NULL},
		{"interface", 'I', &options->interface, read_text_option},
		{"source", 'S', &options->source, read_text_option},
		{"timeout", 'W', &options->timeout_ms, read_timeout},
		{"json", 'j', &options->json, NULL},
		{"help", 'h', &options->help, NULL},
		{0},
	};

	if (parse_options(argc, argv, table, NULL) != GO_ON)
		return EXIT_USAGE;
	if (!options->help && optind == argc)
		return usage_error(argv[0], "give one address, group or name, or several");
	return EXIT_SUCCESS;
}

static const char *option_only_for_ipv6(const struct query_options *options)
{
	if (options->questions & ~ASK(QUESTION_NAME))
		return "--type";
	if (options->subject)
		return "--subject";
	if (options->scopes)
		return "--scope";
	return options->all_interfaces ? "--all-interfaces" : NULL;
}

/* Refuses the options that would have no effect. */
static int check_conflicts(const struct plan *plan, const struct query_options *options,
			   struct error *error)
{
	if (plan->destination.family == AF_INET && option_only_for_ipv6(options))
		return fail(
			error,
			"an IPv4 address can be asked only for its own name (RFC 1788); drop %s",
			option_only_for_ipv6(options));
	if (options->subject && plan->kind == PLAN_NAME)
		return fail(error, "a name as the target is already the subject; drop --subject");
	if (options->subject && options->questions && !(options->questions & ASK_OVERVIEW))
		return fail(error, "noop and qtypes queries have no subject; drop --subject");
	return 0;
}

static int set_source(struct plan *plan, const char *text, struct error *error)
{
	if (strchr(text, '%'))
		return fail(error, "--source '%s' can't have a zone; give that with -I", text);
	if (!address_parse(&plan->source, text) || address_is_multicast(&plan->source) ||
	    plan->source.family != plan->destination.family)
		return fail(error,
			    "--source takes a unicast address of the target's family, not '%s'",
			    text);
	if (IN6_IS_ADDR_LINKLOCAL(&plan->source.in6) && plan->link_count != 1)
		return fail(error, "a link-local --source needs -I IFACE");
	return 0;
}

static int apply_options(struct plan *plan, const struct query_options *options,
			 struct error *error)
{
	if (check_conflicts(plan, options, error))
		return -1;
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

struct target_reader {
	struct targets *targets;
	const struct query_options *options;
};

/* On failure errno is EINVAL if the arguments are at fault. */
static int add_target(const struct target_reader *reader, const char *text, struct error *error)
{
	struct plan *plan;

	if (reader->targets->count == TARGETS_MAX) {
		errno = EINVAL;
		return fail(error, "that is more than the limit of %d targets", TARGETS_MAX);
	}
	plan = &targets_add(reader->targets, text)->plan;
	if (plan_for_target(plan, text, reader->options->interface, error))
		return -1;
	if (!apply_options(plan, reader->options, error))
		return 0;
	errno = EINVAL;
	return -1;
}

/* A name may hold a '#', so a comment starts only where a word would. */
static int add_line(void *reader, char *line, struct error *error)
{
	char *rest;

	for (char *word = strtok_r(line, LINES_BLANKS, &rest); word && *word != '#';
	     word = strtok_r(NULL, LINES_BLANKS, &rest))
		if (add_target(reader, word, error))
			return -1;
	return 0;
}

static int add_input(struct target_reader *reader, struct error *error)
{
	struct text_file text;
	int result = lines_load_input(&text, error);

	errno = EINVAL;
	if (!result)
		result = lines_split("standard input", &text, add_line, reader, NULL, error);
	free(text.bytes);
	return result;
}

static int add_targets(struct target_reader *reader, char **words, struct error *error)
{
	for (; *words; words++)
		if (strcmp(*words, "-") ? add_target(reader, *words, error)
					: add_input(reader, error))
			return -1;
	errno = EINVAL;
	return reader->targets->count ? 0 : fail(error, "standard input has no target");
}

static void print_json(const struct target *target, bool of_list, size_t *count)
{
	const struct peers *peers = &target->querier.peers;

	for (size_t i = 0; i < peers->count; i++) {
		json_t *node = json_node(&peers->list[i], &target->plan);

		if (of_list)
			json_object_set_new(node, "target", json_text(target->text));
		print_json_item(node, count);
	}
}

static void print_answers(struct targets *targets, bool json, bool of_list)
{
	size_t count = 0;

	for (struct target *target = targets->list; target < targets->list + targets->count;
	     target++) {
		peers_finish(&target->querier.peers, &target->plan);
		if (json)
			print_json(target, of_list, &count);
		else
			print_blocks(target, &count);
	}
	if (json)
		end_json_items(count);
	fflush(stdout);
}

static bool has_answered(const struct target *target)
{
	const struct peers *peers = &target->querier.peers;

	for (size_t i = 0; i < peers->count; i++)
		if (peer_status(&peers->list[i], &target->plan) == PEER_ANSWERED)
			return true;
	return false;
}

static int explain(const struct targets *targets)
{
	struct notes hints = {0};
	int status = EXIT_SUCCESS;

	for (const struct target *target = targets->list; target < targets->list + targets->count;
	     target++) {
		if (querier_has_failed(&target->querier))
			log_error("%s: %s", target->text, target->querier.failure.text);
		else
			explain_missing_answer(target);
		collect_hints(target, &hints);
		if (!has_answered(target))
			status = EXIT_FAILURE;
	}
	for (size_t i = 0; i < hints.count; i++)
		log_info("%s", hints.texts[i]);
	notes_free(&hints);
	return status;
}

static int ask(struct targets *targets, bool json, bool of_list)
{
	struct error error;
	bool interrupted;

	if (targets_open(targets, &error)) {
		log_error("%s", error.text);
		return EXIT_FAILURE;
	}
	wait_begin();
	querier_set_run(&targets->set, show_progress);
	interrupted = wait_end();
	targets_close_sockets(targets);
	if (!of_list && querier_has_failed(&targets->list->querier)) {
		log_error("%s", targets->list->querier.failure.text);
		return EXIT_FAILURE;
	}
	warn_of_limits(&targets->set);
	print_answers(targets, json, of_list);
	if (interrupted)
		end_by_interrupt("more answers may have come");
	return explain(targets);
}

int command_query(int argc, char **argv)
{
	struct query_options options = {0};
	struct targets targets = {0};
	struct error error;
	int status;

	if (read_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		fputs(help, stdout);
		return EXIT_SUCCESS;
	}
	if (add_targets(&(struct target_reader){&targets, &options}, &argv[optind], &error))
		status = report_bad_plan(argv[0], &error);
	else
		status = ask(&targets, options.json,
			     argc - optind > 1 || !strcmp(argv[optind], "-"));
	targets_free(&targets);
	return status;
}
