// SPDX-License-Identifier: MIT
/* The answers to `query`, for people. */
#include <idn2.h>
#include <stdio.h>
#include <string.h>

#include "cli/query.h"
#include "cli/query_shared.h"

static const char *const failures[ANSWER_STATUS_COUNT] = {
	[ANSWER_NONE] = "no answer",
	[ANSWER_REFUSED] = "refused",
	[ANSWER_UNKNOWN_QTYPE] = "unknown Qtype",
	[ANSWER_NAME_INSTEAD] = "not supported: the node sent its name instead",
	[ANSWER_MALFORMED] = "malformed reply",
};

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

void print_blocks(const struct target *target, size_t *count)
{
	const struct peers *peers = &target->querier.peers;

	for (size_t i = 0; i < peers->count; i++) {
		if (!peers->list[i].replied)
			continue;
		if ((*count)++)
			putchar('\n');
		print_block(&peers->list[i], &target->plan);
	}
}
