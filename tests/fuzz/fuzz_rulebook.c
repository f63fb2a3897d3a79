// SPDX-License-Identifier: MIT
/*
 * Reads a query, decides it and writes the reply, on a host with something of every kind to hide.
 *
 * An input is three bytes that choose the policy, the source and the destination, and then an ICMP
 * message. All of it is in the notation of unit/seed.h.
 */
#include <assert.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "rules/reply.h"
#include "unit/sample.h"
#include "unit/seed.h"
#include "wire/checksum.h"

/* Addresses that replies must not give away. */
#define TEMPORARY "2001:db8:7e57:7e57::1"
#define TENTATIVE "2001:db8:dad0:dad0::1"
#define ON_DOWN_LINK "2001:db8:d0d0:d0d0::1"

enum {
	CROWD = 70, /* more IPv6 addresses than a reply holds */
};

struct choices {
	uint8_t policy;
	uint8_t source;
	uint8_t destination;
};

/* Only the first source of each family is allowed. */
static const char *const ipv6_sources[] = {"fe80::2", "fe80::bad", "2001:db8::2",
					   "::",      "::1",       "ff02::1"};
static const char *const ipv4_sources[] = {"192.0.2.2", "192.0.2.255", "198.51.100.2", "0.0.0.0"};
static const char *const destinations[] = {
	"fe80::1",           TEMPORARY, TENTATIVE,   "ff02::1",
	"ff02::2:fff2:be5b", "fe80::",  "192.0.2.1", "224.0.0.1",
};

static struct sample node;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void build_node(void)
{
	static const char *const proxied[][2] = {{"192.0.2.50", "printer.example.org"},
						 {"2001:db8::50", "printer.example.org"}};

	sample_init(&node);
	sample_add_name(&node, "web1.example.org");
	sample_add_name(&node, "www.example.org");
	sample_add_name(&node, "short");
	sample_add_address(&node, ETH0, "192.0.2.1/24")->expires_ms = 5000;
	sample_add_address(&node, ETH0, "fec0::1")->deprecated = true;
	sample_add_address(&node, ETH0, TEMPORARY)->temporary = true;
	sample_add_address(&node, ETH0, TENTATIVE)->tentative = true;
	sample_add_address(&node, ETH2, ON_DOWN_LINK);
	for (int i = 1; i <= CROWD; i++) {
		char text[ADDRESS_TEXT_SIZE];

		snprintf(text, sizeof(text), "2001:db8:1::%x", i);
		sample_add_address(&node, ETH1, text);
	}
	sample_add_rule(&node, "fe80::bad", false);
	sample_set_proxy(&node, proxied, ARRAY_SIZE(proxied));
	node.policy.icmp4 = true;
	sample_book(&node);
}

/* The rule book borrows the policy, and has digested only its prefixes. */
static void choose_policy(uint8_t choice)
{
	node.policy.refuse_silently = choice & 1;
	node.policy.answer_privacy_addresses = choice & 2;
	node.policy.multicast = choice & 4 ? MULTICAST_GROUPS : MULTICAST_ALL;
	node.policy.qtypes = POLICY_ALL_QTYPES & ~(choice & 8 ? 1U << NI_QTYPE_IPV4 : 0);
	node.policy.dialect = &dialects[choice / 16 % DIALECT_COUNT];
}

static bool is(const struct address *address, const char *text)
{
	struct address other = address_of(text);

	return address_equal(address, &other);
}

static bool mentions(const uint8_t *data, size_t size, const char *text)
{
	struct address address = address_of(text);

	return memmem(data, size, &address.in6, sizeof(address.in6));
}

static void check_privacy(const struct query *query, const uint8_t *data, size_t size)
{
	assert(!mentions(data, size, TENTATIVE) && !mentions(data, size, ON_DOWN_LINK));
	if (is(&query->destination, TEMPORARY)) {
		assert(node.policy.answer_privacy_addresses);
		assert(!size || (size == NI_TTL_SIZE + sizeof(struct in6_addr) &&
				 mentions(data, size, TEMPORARY)));
	} else {
		assert(!mentions(data, size, TEMPORARY));
		assert(query->subject.form != SUBJECT_ADDRESS ||
		       !is(&query->subject.address, TEMPORARY));
	}
}

static void check_node_reply(const struct query *query, const uint8_t *message,
			     const struct reply *reply)
{
	struct ni_header asked, told;

	assert(reply->size >= sizeof(told) && reply->size <= NI_MESSAGE_MAX);
	memcpy(&asked, message, sizeof(asked));
	memcpy(&told, reply->message, sizeof(told));
	assert(asked.type == NI_TYPE_QUERY && told.type == NI_TYPE_REPLY);
	assert(told.qtype == asked.qtype && !memcmp(told.nonce, asked.nonce, sizeof(told.nonce)));
	assert(!(ntohs(told.flags) & ~(ntohs(asked.flags) | NI_FLAG_TRUNCATED)));
	assert(told.code == NI_REPLY_SUCCESS || (reply->size == sizeof(told) && !told.flags));
	assert(is(&query->source, ipv6_sources[0]) ||
	       (told.code != NI_REPLY_SUCCESS && !node.policy.refuse_silently));
	assert(!is(&query->destination, TENTATIVE));
	check_privacy(query, &reply->message[sizeof(told)], reply->size - sizeof(told));
}

static void check_domain_reply(const struct query *query, const uint8_t *message,
			       const struct reply *reply)
{
	const size_t echoed = offsetof(struct ni_domain_header, identifier);

	assert(is(&query->source, ipv4_sources[0]) && is(&query->destination, "192.0.2.1"));
	assert(message[0] == NI_TYPE_DOMAIN_REQUEST && reply->message[0] == NI_TYPE_DOMAIN_REPLY);
	assert(!memcmp(&reply->message[echoed], &message[echoed],
		       sizeof(struct ni_domain_header) - echoed));
	assert(checksum_sum(reply->message, reply->size) == UINT16_MAX);
}

static void serve(const struct choices *choices, const uint8_t *message, size_t size)
{
	struct address destination =
		address_of(destinations[choices->destination % ARRAY_SIZE(destinations)]);
	bool ipv4 = destination.family == AF_INET;
	struct address source =
		address_of(ipv4 ? ipv4_sources[choices->source % ARRAY_SIZE(ipv4_sources)]
				: ipv6_sources[choices->source % ARRAY_SIZE(ipv6_sources)]);
	char name[NAME_TEXT_SIZE];
	struct decision decision;
	struct query query;
	struct reply reply;

	choose_policy(choices->policy);
	query_read(&query, &source, &destination, message, size);
	/* The monitor prints it. */
	if (query.subject.form == SUBJECT_NAME)
		for (const char *at = name_format(&query.subject.name, NAME_AS_ZONE_FILE, name);
		     *at; at++)
			assert(isprint((unsigned char)*at));
	decision = rulebook_decide(&node.book, &query, is(&destination, "fe80::"));
	if (!ni_is_reply(decision.outcome))
		return;
	reply_write(&reply, &node.book, &query, &decision, 0);
	(ipv4 ? check_domain_reply : check_node_reply)(&query, message, &reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = seed_decode(data, &size);
	struct choices choices;

	if (!node.address_count)
		build_node();
	if (size >= sizeof(choices)) {
		memcpy(&choices, bytes, sizeof(choices));
		serve(&choices, bytes + sizeof(choices), size - sizeof(choices));
	}
	free(bytes);
	return 0;
}
