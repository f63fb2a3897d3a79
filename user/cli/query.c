// SPDX-License-Identifier: MIT
/* The command `query`: its options, its result for people, and why answers are missing. */
#include <getopt.h>
#include <idn2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/query_shared.h"

static const char help[] =
	"Examples:\n"
	"  nixdp query fe80::1%eth0    ask a neighbour for its names and addresses\n"
	"  nixdp query web1            find the node with this name, and ask it\n"
	"  nixdp query ff02::1%eth0    ask every node on the link\n\n"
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

struct query_options {
	const char *subject, *interface, *source;
	unsigned int questions, scopes;
	uint32_t timeout_ms;
	bool all_interfaces, all, json, help;
};

static const char *const failures[ANSWER_STATUS_COUNT] = {
	[ANSWER_NONE] = "no answer",
	[ANSWER_REFUSED] = "refused",
	[ANSWER_UNKNOWN_QTYPE] = "unknown Qtype",
	[ANSWER_NAME_INSTEAD] = "not supported: the node sent its name instead",
	[ANSWER_MALFORMED] = "malformed reply",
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
	return options->help ? 0 : check_one_operand(argc, argv, "give one address, group or name");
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

/* Only the first line of a list has the label. */
static void start_line(const char *label, size_t position)
{
	printf("  %-8s", position ? "" : label);
}

static void print_note(const char *label, size_t position, const char *note)
{
	start_line(label, position);
	printf("(%s)\n", note);
}

static void end_line(int32_t ttl)
{
	if (ttl == NI_TTL_MAX)
		fputs("  ttl unlimited", stdout);
	else if (ttl != TTL_NONE)
		printf("  ttl %d s", ttl);
	putchar('\n');
}

/* The Unicode form of an international name follows it. */
static void print_name(const struct name *name)
{
	char text[NAME_TEXT_SIZE], safe[NAME_TEXT_SIZE];
	char *unicode;

	fputs(name_format(name, NAME_AS_WORD, text), stdout);
	if (!strstr(text, "xn--") || idn2_to_unicode_8z8z(text, &unicode, 0) != IDN2_OK)
		return;
	printf(" (%s)", text_escape(safe, sizeof(safe), unicode, strlen(unicode)));
	idn2_free(unicode);
}

static void print_qtypes(const char *label, const struct qtype_set *set)
{
	size_t position = 0;

	for (int qtype = 0; qtype <= UINT16_MAX; qtype++) {
		if (!qtypes_has(set, (uint16_t)qtype))
			continue;
		start_line(label, position++);
		if (qtype < NI_QTYPE_COUNT)
			printf("%d (%s)\n", qtype, kind_names[qtype]);
		else
			printf("%d\n", qtype);
	}
	if (!position)
		print_note(label, 0, "none");
}

static void print_list(const char *label, const struct answer *answer)
{
	size_t position = 0;

	for (size_t i = 0; i < answer->name_count; i++) {
		start_line(label, position++);
		print_name(&answer->names[i]);
		end_line(answer->name_ttl);
	}
	for (size_t i = 0; i < answer->address_count; i++) {
		char text[ADDRESS_TEXT_SIZE];

		start_line(label, position++);
		fputs(address_format(&answer->addresses[i].address, text), stdout);
		end_line(answer->addresses[i].ttl);
	}
	if (answer->truncated)
		print_note(label, position, "truncated: the node has more");
	else if (!position)
		print_note(label, position, "none");
}

static void print_answer(enum question question, const struct answer *answer)
{
	const char *label = kind_names[question];

	if (answer->status != ANSWER_GIVEN)
		print_note(label, 0, failures[answer->status]);
	else if (question == QUESTION_NOOP)
		print_note(label, 0, "the node is up and speaks the protocol");
	else if (question == QUESTION_QTYPES)
		print_qtypes(label, answer->qtypes);
	else
		print_list(label, answer);
}

static void print_heading(const struct peer *peer, const struct plan *plan)
{
	const struct name *proxy_name = peer_name(peer, QUESTION_OWN_NAME);
	char text[NAME_TEXT_SIZE];

	printf("%s replied in %.2f ms", endpoint_text(&peer->at, text),
	       (double)peer->rtt_ns / NS_PER_MS);
	if (!address_equal(&peer->responder, &peer->at.address))
		printf(", from %s",
		       endpoint_text(&(struct endpoint){peer->responder, peer->at.link}, text));
	if (peer_is_proxy(peer, plan))
		printf(", as a proxy (it is %s)",
		       proxy_name ? name_format(proxy_name, NAME_AS_WORD, text) : "nameless");
	putchar('\n');
}

static void print_block(const struct peer *peer, const struct plan *plan)
{
	char mac[MAC_TEXT_SIZE];

	print_heading(peer, plan);
	for (enum question question = 0; question <= QUESTION_IPV4; question++)
		if (plan->questions & ASK(question))
			print_answer(question, &peer->answers[question]);
	/* A proxy's MAC would read as that of the node that it answers for. */
	if (mac_text(peer, mac) && !peer_is_proxy(peer, plan)) {
		start_line("mac", 0);
		puts(mac);
	}
}

static void print_blocks(const struct peers *peers, const struct plan *plan)
{
	for (size_t i = 0; i < peers->count; i++) {
		if (i)
			putchar('\n');
		if (peers->list[i].replied)
			print_block(&peers->list[i], plan);
	}
}

/* Whether the kernel will have chosen a source that responders don't allow by default. */
static bool has_global_source(const struct plan *plan)
{
	const struct address *address = plan->source.family ? &plan->source : &plan->destination;

	return (plan->kind == PLAN_ADDRESS || plan->source.family) && address->family == AF_INET6 &&
	       !address_is_link_local(address) && !address_is_loopback(address);
}

static void explain_empty_search(const struct peers *peers, const struct plan *plan,
				 const char *target)
{
	struct string text = {"found no node that has that name"};

	if (plan->kind == PLAN_NAME)
		describe_search(&text, peers, plan);
	else if (peers->others.in_group)
		string_set(&text, "%zu of its members replied, but none about the subject",
			   peers->others.in_group);
	else
		string_set(&text,
			   "the group may have no member that answers this type%s, or %s; "
			   "'nixdp scan' asks each neighbour directly",
			   plan->subject.form == SUBJECT_NONE ? "" : " and subject", FIREWALL_HINT);
	log_error("no answer from %s: %s", target, text.text);
}

static const char *guess_at_silence(const struct plan *plan)
{
	if (plan->destination.family == AF_INET)
		return "it may not speak RFC 1788, as few do; nixdp does with --icmp4";
	if (has_global_source(plan))
		return "it may run no responder, or drop queries from a global source; "
		       "try its link-local address";
	return "it may run no responder, or a firewall there or on this host may drop ICMPv6 types "
	       "139 and 140";
}

static void explain_silence(const struct peer *peer, const struct plan *plan, const char *target)
{
	const struct answer *own = &peer->answers[QUESTION_OWN_NAME];

	if (own->status != ANSWER_NONE)
		log_error("no answer from %s, though it replies about itself: perhaps the subject "
			  "is unknown there, or %s",
			  target, FIREWALL_HINT_UNICAST);
	else if (peer_status(peer, plan) == PEER_UNREACHABLE)
		log_error("%s is unreachable (%s): check the address, the interface, the routes "
			  "and any firewall, this host's too",
			  target, strerror(peer->error));
	else if (peer->echoed)
		log_error("no answer from %s, though it answers ping: %s", target,
			  guess_at_silence(plan));
	else if (peer->sent & ASK(QUESTION_ECHO))
		log_error("no answer from %s, nor to ping: it may be down; otherwise %s", target,
			  guess_at_silence(plan));
	else
		log_error("no answer from %s in that time, which was too short to try ping",
			  target);
}

static const char *hint_for_list(const struct peer *peer, const struct plan *plan)
{
	const struct answer *answer = &peer->answers[QUESTION_IPV6];

	if (peer_listed_all_instead(peer))
		return "ipv6: the node listed nothing for this interface, so it was asked for the "
		       "addresses of all its interfaces";
	if (answer->truncated && __builtin_popcount(plan->flags & ~NI_FLAG_ALL) > 1)
		return "truncated: the list does not fit one reply; ask for one --scope at a time";
	if (!answer->address_count && !(plan->flags & NI_FLAG_ALL) &&
	    !(peer->sent & ASK(QUESTION_ALL_IPV6)) && !peer_is_proxy(peer, plan))
		return "ipv6: the list is empty; NetBSD's always is without --all-interfaces";
	return NULL;
}

static const char *hint_for(const struct peer *peer, const struct plan *plan,
			    enum question question)
{
	switch (peer->answers[question].status) {
	case ANSWER_NONE:
		if (!peer->replied)
			return NULL;
		return "no answer: the node replied to another type, so it does run a responder; it "
		       "may ignore this one, as NetBSD does addresses, or " FIREWALL_HINT_UNICAST;
	case ANSWER_REFUSED:
		return has_global_source(plan)
			       ? "refused: this came from a global address, and responders refuse a "
				 "global source by default; ask the node's link-local address, or add "
				 "your prefix to its --allow"
			       : "refused: the node's policy excludes this source or this type "
				 "(for nixdp, see --allow, --deny and --qtypes)";
	case ANSWER_UNKNOWN_QTYPE:
		return question == QUESTION_QTYPES
			       ? "unknown Qtype: RFC 4620 dropped Supported Qtypes; only a responder "
				 "that follows draft 09 answers it"
			       : "unknown Qtype: the node does not implement that type; try another "
				 "--type";
	case ANSWER_MALFORMED:
		return "malformed reply: nothing in it can be trusted; tcpdump -X shows its bytes";
	case ANSWER_GIVEN:
		return question == QUESTION_IPV6 ? hint_for_list(peer, plan) : NULL;
	default:
		return NULL;
	}
}

/* The hint of the first node that has one for this question, or NULL. */
static const char *first_hint(const struct peers *peers, const struct plan *plan,
			      enum question question)
{
	const char *hint = NULL;

	for (size_t i = 0; !hint && plan->questions & ASK(question) && i < peers->count; i++)
		hint = hint_for(&peers->list[i], plan, question);
	return hint;
}

/* Says on standard error what was tried and seen, and then what may be the cause. */
static void print_hints(const struct peers *peers, const struct plan *plan, const char *target)
{
	const char *previous = NULL;

	fflush(stdout);
	if (!peers->count)
		explain_empty_search(peers, plan, target);
	else if (!peers->list[0].replied)
		explain_silence(&peers->list[0], plan, target);
	for (enum question question = 0; question <= QUESTION_IPV4; question++) {
		const char *hint = first_hint(peers, plan, question);

		if (hint && hint != previous)
			log_info("%s", previous = hint);
	}
}

static json_t *peer_json(size_t position, const void *context)
{
	const struct querier *querier = context;

	return json_node(&querier->peers.list[position], querier->plan);
}

static int report(struct querier *querier, bool json, const char *target)
{
	const struct plan *plan = querier->plan;
	struct peers *peers = &querier->peers;

	peers_finish(peers, plan);
	if (json)
		print_json_nodes(peers->count, peer_json, querier);
	else
		print_blocks(peers, plan);
	print_hints(peers, plan, target);
	for (size_t i = 0; i < peers->count; i++)
		if (peer_status(&peers->list[i], plan) == PEER_ANSWERED)
			return EXIT_SUCCESS;
	return EXIT_FAILURE;
}

int command_query(int argc, char **argv)
{
	struct query_options options = {0};
	struct querier querier;
	struct error error;
	struct plan plan;
	int status = EXIT_FAILURE;

	if (read_options(&options, argc, argv))
		return EXIT_USAGE;
	if (options.help) {
		fputs(help, stdout);
		return EXIT_SUCCESS;
	}
	if (plan_for_target(&plan, argv[optind], options.interface, &error))
		return report_bad_plan(argv[0], &error);
	if (apply_options(&plan, &options, &error))
		return usage_error(argv[0], "%s", error.text);
	querier_init(&querier, &plan);
	if (!run_querier(&querier))
		status = report(&querier, options.json, argv[optind]);
	querier_close(&querier);
	return status;
}
