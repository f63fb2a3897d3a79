// SPDX-License-Identifier: MIT
/* The nodes, for scripts. docs/querying.md describes each field. */
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/json.h"
#include "cli/query_shared.h"

enum {
	/* Enough for any round-trip time in whole microseconds. */
	SIGNIFICANT_DIGITS = 10,
};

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

void print_json_nodes(size_t count, json_t *(*node)(size_t position, const void *context),
		      const void *context)
{
	putchar('[');
	for (size_t i = 0; i < count; i++) {
		json_t *object = node(i, context);

		fputs(i ? ",\n " : "", stdout);
		json_dumpf(object, stdout, JSON_REAL_PRECISION(SIGNIFICANT_DIGITS));
		json_decref(object);
	}
	puts("]");
}

struct query_result {
	const struct peers *peers;
	const struct plan *plan;
};

static json_t *peer_json(size_t position, const void *context)
{
	const struct query_result *result = context;

	return json_node(&result->peers->list[position], result->plan);
}

void print_peers_json(const struct peers *peers, const struct plan *plan)
{
	print_json_nodes(peers->count, peer_json, &(struct query_result){peers, plan});
}
