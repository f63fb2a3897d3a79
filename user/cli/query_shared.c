// SPDX-License-Identifier: MIT
#include "cli/query_shared.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"
#include "cli/commands.h"
#include "cli/waiting.h"

enum {
	TIMEOUT_MAX_MS = 600000,
	/* Enough for any round-trip time in whole microseconds. */
	SIGNIFICANT_DIGITS = 10,
};

/* The words of the JSON are an interface. */
static const char *const peer_statuses[PEER_STATUS_COUNT] = {
	[PEER_ANSWERED] = "answered",       [PEER_REFUSED] = "refused",
	[PEER_UNHELPFUL] = "unhelpful",     [PEER_ECHO_ONLY] = "echo-only",
	[PEER_UNREACHABLE] = "unreachable", [PEER_SILENT] = "no-answer",
};

static const char *const answer_statuses[ANSWER_STATUS_COUNT] = {
	[ANSWER_NONE] = "no-answer",
	[ANSWER_GIVEN] = "answered",
	[ANSWER_REFUSED] = "refused",
	[ANSWER_UNKNOWN_QTYPE] = "unknown-qtype",
	[ANSWER_NAME_INSTEAD] = "name-instead",
	[ANSWER_MALFORMED] = "malformed",
};

int read_timeout(const char *command, const char *text, void *timeout_ms)
{
	uint64_t number;

	if (!text_to_number(text, TIMEOUT_MAX_MS, &number) || !number)
		return usage_error(command, "--timeout takes 1 to %d milliseconds, not '%s'",
				   TIMEOUT_MAX_MS, text);
	*(uint32_t *)timeout_ms = (uint32_t)number;
	return EXIT_SUCCESS;
}

int report_bad_plan(const char *command, const struct error *error)
{
	if (errno == EINVAL)
		return usage_error(command, "%s", error->text);
	log_error("%s", error->text);
	return EXIT_FAILURE;
}

void warn_of_notes(const struct notes *notes)
{
	for (size_t i = 0; i < notes->count; i++)
		log_warning("%s", notes->texts[i]);
}

void warn_of_limits(const struct querier_set *set)
{
	bool overflowed = false;

	for (size_t i = 0; i < set->count; i++)
		overflowed |= set->list[i]->peers.overflowed;
	if (overflowed)
		log_warning(
			"some replies were ignored: the limits are %d nodes and %d MiB of answers%s",
			PEERS_MAX, PEERS_ANSWER_MIB_MAX,
			set->count > 1 ? " each, and 16 and 8 times that in all" : "");
	warn_of_notes(&set->notes);
}

/* NULL if there is no such link. */
static const char *link_text(int index, char text[LINK_TEXT_SIZE])
{
	char name[IF_NAMESIZE];

	if (!index || !if_indextoname((unsigned int)index, name))
		return NULL;
	return text_escape(text, LINK_TEXT_SIZE, name, strlen(name));
}

const char *mac_text(const struct peer *peer, char text[MAC_TEXT_SIZE])
{
	return peer->has_mac ? mac_format(peer->mac, text) : NULL;
}

const char *endpoint_text(const struct endpoint *at, char text[ENDPOINT_TEXT_SIZE])
{
	char address[ADDRESS_TEXT_SIZE], link[LINK_TEXT_SIZE];
	bool zoned = IN6_IS_ADDR_LINKLOCAL(&at->address.in6) && link_text(at->link, link);

	snprintf(text, ENDPOINT_TEXT_SIZE, "%s%s%s", address_format(&at->address, address),
		 zoned ? "%" : "", zoned ? link : "");
	return text;
}

void describe_search(struct string *text, const struct peers *peers, const struct plan *plan)
{
	const struct peer_counts *others = &peers->others;
	char link[LINK_TEXT_SIZE];

	if (plan->link_count == 1 && link_text(plan->links[0], link))
		string_append(text, " ", "on %s", link);
	else
		string_append(text, " ", "on %zu links", plan->link_count);
	if (append_link_cause(text, plan))
		return;
	if (others->asked)
		string_append(text, "; ",
			      "asked %zu node%s directly: %zu gave another name, %zu refused",
			      others->asked, others->asked == 1 ? "" : "s", others->named,
			      others->refused);
	if (!others->in_group)
		append_firewall_cause(text);
}

static json_t *ttl_json(int32_t ttl)
{
	return ttl == TTL_NONE ? json_null() : json_integer(ttl);
}

json_t *json_name(const struct name *name)
{
	char text[NAME_TEXT_SIZE];

	return json_string(name_format(name, NAME_AS_WORD, text));
}

static json_t *names_json(const struct answer *answer)
{
	json_t *names = json_array();

	for (size_t i = 0; i < answer->name_count; i++)
		json_array_append_new(names, json_name(&answer->names[i]));
	return names;
}

static json_t *addresses_json(const struct answer *answer)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < answer->address_count; i++) {
		const struct answer_address *entry = &answer->addresses[i];

		json_array_append_new(addresses,
				      json_pack("{so so}", "address", json_address(&entry->address),
						"ttl", ttl_json(entry->ttl)));
	}
	return addresses;
}

static json_t *qtypes_json(const struct answer *answer)
{
	json_t *qtypes = json_array();

	for (int qtype = 0; answer->qtypes && qtype <= UINT16_MAX; qtype++)
		if (qtypes_has(answer->qtypes, (uint16_t)qtype))
			json_array_append_new(qtypes, json_integer(qtype));
	return qtypes;
}

/* An empty answer stands in for one that was not given, or that the user did not ask for. */
static const struct answer *given(const struct peer *peer, const struct plan *plan,
				  enum question question)
{
	static const struct answer nothing = {.name_ttl = TTL_NONE};
	const struct answer *answer = &peer->answers[question];

	return plan->questions & ASK(question) && answer->status == ANSWER_GIVEN ? answer
										 : &nothing;
}

static void add_contact(json_t *object, const struct peer *peer, const struct plan *plan)
{
	char link[LINK_TEXT_SIZE], mac[MAC_TEXT_SIZE];
	uint64_t rtt_us = peer->rtt_ns / NS_PER_US;
	enum peer_status status = peer_status(peer, plan);

	json_object_set_new(object, "address", json_address(&peer->at.address));
	json_object_set_new(object, "interface", json_text(link_text(peer->at.link, link)));
	json_object_set_new(object, "mac", json_text(mac_text(peer, mac)));
	json_object_set_new(object, "status", json_string(peer_statuses[status]));
	json_object_set_new(object, "error",
			    json_text(status == PEER_UNREACHABLE ? strerror(peer->error) : NULL));
	json_object_set_new(object, "responder",
			    peer->replied ? json_address(&peer->responder) : json_null());
	json_object_set_new(object, "rtt_ms",
			    peer->replied ? json_real((double)(rtt_us * NS_PER_US) / NS_PER_MS)
					  : json_null());
	json_object_set_new(object, "proxy",
			    peer_is_proxy(peer, plan)
				    ? names_json(&peer->answers[QUESTION_OWN_NAME])
				    : json_null());
}

static void add_answers(json_t *object, const struct peer *peer, const struct plan *plan)
{
	const struct answer *names = given(peer, plan, QUESTION_NAME);
	json_t *outcomes = json_object();
	json_t *truncated = json_array();

	for (enum question question = 0; question <= QUESTION_IPV4; question++) {
		const char *status = answer_statuses[peer->answers[question].status];

		if (peer->wanted && plan->questions & ASK(question))
			json_object_set_new(outcomes, kind_names[question], json_string(status));
		if (given(peer, plan, question)->truncated)
			json_array_append_new(truncated, json_string(kind_names[question]));
	}
	json_object_set_new(object, "names", names_json(names));
	json_object_set_new(object, "name_ttl", ttl_json(names->name_ttl));
	json_object_set_new(object, "ipv6", addresses_json(given(peer, plan, QUESTION_IPV6)));
	json_object_set_new(object, "ipv4", addresses_json(given(peer, plan, QUESTION_IPV4)));
	json_object_set_new(object, "qtypes", qtypes_json(given(peer, plan, QUESTION_QTYPES)));
	json_object_set_new(object, "outcomes", outcomes);
	json_object_set_new(object, "truncated", truncated);
}

json_t *json_node(const struct peer *peer, const struct plan *plan)
{
	json_t *object = json_object();

	add_contact(object, peer, plan);
	add_answers(object, peer, plan);
	return object;
}

void print_json_item(json_t *object, size_t *count)
{
	fputs((*count)++ ? ",\n " : "[", stdout);
	json_dumpf(object, stdout, JSON_REAL_PRECISION(SIGNIFICANT_DIGITS));
	json_decref(object);
}

void end_json_items(size_t count)
{
	puts(count ? "]" : "[]");
}
