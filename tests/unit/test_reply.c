// SPDX-License-Identifier: MIT
/* What replies say. */
#include <stdio.h>

#include "rules/reply.h"
#include "unit/asking.h"
#include "wire/checksum.h"

#define ZERO_TTL "\0\0\0\0"
#define EVERY_FLAG 0xffff

static void add_numbered(const char *prefix, int count)
{
	for (int i = 1; i <= count; i++) {
		char text[ADDRESS_TEXT_SIZE];

		snprintf(text, sizeof(text), "%s%d", prefix, i);
		sample_add_address(&node, ETH0, text);
	}
}

/* Each takes 66 bytes in a reply, since no two share a suffix. */
static void add_long_names(int count)
{
	for (int i = 0; i < count; i++) {
		char text[NAME_TEXT_SIZE];

		snprintf(text, sizeof(text), "a.%062d", i);
		sample_add_name(&node, text);
	}
}

static void noop_and_errors_are_a_bare_header(void **state)
{
	const struct reply *reply = &ASK(NOOP, .flags = EVERY_FLAG)->reply;

	(void)state;
	assert_bytes(reply->message, reply->size, "\x8c\0\0\0\0\0\0\0" NONCE);
	reply = &ASK(IPV6, .flags = EVERY_FLAG, .from = "2001:db8::2")->reply;
	assert_bytes(reply->message, reply->size, "\x8c\1\0\0\0\3\0\0" NONCE);
	reply = &ASK(0x1234, .flags = EVERY_FLAG)->reply;
	assert_bytes(reply->message, reply->size, "\x8c\2\0\0\x12\x34\0\0" NONCE);
}

static void only_defined_flags_are_copied(void **state)
{
	(void)state;
	assert_int_equal(ASK(NAME, .flags = EVERY_FLAG)->flags, 0);
	assert_int_equal(ASK(IPV6, .flags = EVERY_FLAG)->flags, A | C | L | S | G);
	assert_int_equal(ASK(IPV4, .flags = EVERY_FLAG)->flags, A);
}

static void names_follow_one_ttl(void **state)
{
	const struct answer *answer = ASK(NAME);

	(void)state;
	assert_bytes(answer->data, answer->size, ZERO_TTL);
	sample_add_name(&node, "web1.example.org");
	sample_add_name(&node, "www.example.org");
	answer = ASK(NAME);
	assert_bytes(answer->data, answer->size,
		     ZERO_TTL "\4web1\7example\3org\0\3www\7example\3org\0");
}

static void names_that_do_not_fit_are_left_out(void **state)
{
	const struct answer *answer;

	(void)state;
	add_long_names(NAMES_MAX);
	answer = ASK(NAME);
	assert_int_equal(answer->size, NI_TTL_SIZE + 18 * 66);
	assert_int_equal(answer->flags, 0);
}

static void flags_select_scopes(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "192.0.2.1");
	sample_add_address(&node, ETH0, "2001:db8::1");
	sample_add_address(&node, ETH0, "fd00::1");
	sample_add_address(&node, ETH0, "fec0::1");
	assert_lists("", IPV6, .flags = A);
	assert_lists("fe80::1", IPV6, .flags = L);
	assert_lists("fec0::1", IPV6, .flags = S);
	assert_lists("2001:db8::1 fd00::1", IPV6, .flags = G);
	assert_lists("::ffff:192.0.2.1", IPV6, .flags = C);
	assert_lists("192.0.2.1", IPV4);
}

static void ipv4_compatible_addresses_are_not_global(void **state)
{
	(void)state;
	sample_add_address(&node, ETH1, "::192.0.2.1");
	sample_add_address(&node, ETH1, "::127.0.0.1");
	assert_lists("", IPV6, .flags = A | G);
}

static void groups_that_were_added_as_addresses_are_not_listed(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "ff05::1234");
	sample_add_address(&node, ETH0, "239.1.2.3");
	assert_lists("fe80::1", IPV6, .flags = C | L | S | G);
	assert_lists("", IPV4);
}

static void the_subject_selects_the_interface(void **state)
{
	(void)state;
	sample_add_name(&node, "web1");
	sample_add_address(&node, ETH0, "192.0.2.1");
	sample_add_address(&node, ETH1, "198.51.100.1");
	sample_add_address(&node, ETH1, "2001:db8:1::1");
	assert_lists("198.51.100.1", IPV4, .subject = "2001:db8:1::1");
	assert_lists("2001:db8:1::1", IPV6, .flags = L | G, .subject = "198.51.100.1");
	assert_lists("192.0.2.1", IPV4, .to = "2001:db8:1::1", .subject = "web1");
}

static void all_lists_each_usable_address_once(void **state)
{
	(void)state;
	sample_add_address(&node, LO, "2001:db8::53");
	sample_add_address(&node, LO, "127.0.0.53");
	sample_add_address(&node, ETH0, "2001:db8::7")->tentative = true;
	sample_add_address(&node, ETH1, "fe80::1");
	sample_add_address(&node, ETH1, "2001:db8:1::1");
	sample_add_address(&node, ETH2, "2001:db8:2::1");
	assert_lists("2001:db8::53 fe80::1 2001:db8:1::1", IPV6, .flags = A | C | L | G);
	assert_lists("", IPV4, .flags = A);
}

static void preferred_addresses_come_first(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::d")->deprecated = true;
	sample_add_address(&node, ETH0, "192.0.2.13")->deprecated = true;
	sample_add_address(&node, ETH1, "2001:db8:1::1");
	sample_add_address(&node, ETH1, "198.51.100.1");
	assert_lists("2001:db8:1::1 ::ffff:198.51.100.1 2001:db8::d ::ffff:192.0.2.13", IPV6,
		     .flags = A | C | G);
	assert_lists("198.51.100.1 192.0.2.13", IPV4, .flags = A);
}

static void ipv6_lists_are_cut_after_61(void **state)
{
	(void)state;
	add_numbered("2001:db8::", 61);
	sample_add_address(&node, ETH1, "2001:db8::1");
	assert_int_equal(ASK(IPV6, .flags = A | G)->flags, A | G);
	assert_int_equal(ASK(IPV6, .flags = A | G)->size, 61 * 20);
	assert_int_equal(ASK(IPV6, .flags = L | G)->flags, L | G | T);
	assert_int_equal(ASK(IPV6, .flags = L | G)->size, 61 * 20);
}

static void ipv4_lists_are_cut_after_153(void **state)
{
	(void)state;
	add_numbered("192.0.2.", 153);
	sample_add_address(&node, ETH1, "198.51.100.1");
	assert_int_equal(ASK(IPV4)->flags, 0);
	assert_int_equal(ASK(IPV4)->size, 153 * 8);
	assert_int_equal(ASK(IPV4, .flags = A)->flags, A | T);
	assert_int_equal(ASK(IPV4, .flags = A)->size, 153 * 8);
}

static void the_drafts_do_not_map_our_own_ipv4(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "192.0.2.1");
	for (size_t i = DIALECT_DRAFT_11; i <= DIALECT_DRAFT_09; i++) {
		node.policy.dialect = &dialects[i];
		assert_lists("", IPV6, .flags = C);
		assert_int_equal(ASK(IPV6, .flags = C)->flags, C);
	}
}

static void only_draft_09_lists_its_qtypes(void **state)
{
	const struct answer *answer;

	(void)state;
	assert_outcome(NI_UNKNOWN_QTYPE, QTYPES, .subject = NO_SUBJECT);
	node.policy.dialect = &dialects[DIALECT_DRAFT_11];
	assert_outcome(NI_UNKNOWN_QTYPE, QTYPES, .subject = NO_SUBJECT);
	node.policy.dialect = &dialects[DIALECT_DRAFT_09];
	answer = ASK(QTYPES, .flags = EVERY_FLAG, .subject = NO_SUBJECT);
	assert_bytes(answer->data, answer->size, "\0\0\0\x1f");
	assert_int_equal(answer->flags, 0);
	node.policy.qtypes = 1U << QTYPES;
	answer = ASK(QTYPES, .subject = NO_SUBJECT);
	assert_bytes(answer->data, answer->size, "\0\0\0\x0f");
}

static void only_draft_09_counts_ttls_down(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::1")->expires_ms = 100000;
	assert_lists("fe80::1 2001:db8::1", IPV6, .flags = L | G);
	node.policy.dialect = &dialects[DIALECT_DRAFT_11];
	assert_lists("fe80::1 2001:db8::1", IPV6, .flags = L | G);
	node.policy.dialect = &dialects[DIALECT_DRAFT_09];
	assert_lists("fe80::1@2147483647 2001:db8::1@100", IPV6, .flags = L | G);
	assert_lists("2001:db8::1@59", IPV6, .flags = G, .now_ms = 40001);
	assert_lists("2001:db8::1", IPV6, .flags = G, .now_ms = 100001);
}

static void draft_09_gives_a_name_the_ttl_of_its_subject(void **state)
{
	const struct answer *answer;

	(void)state;
	node.policy.dialect = &dialects[DIALECT_DRAFT_09];
	sample_add_name(&node, "web1");
	sample_add_address(&node, ETH0, "192.0.2.1")->expires_ms = 7000;
	answer = ASK(NAME, .subject = "192.0.2.1");
	assert_bytes(answer->data, answer->size, "\0\0\0\7\4web1\0\0");
	assert_int_equal(answer->flags, T);
	answer = ASK(NAME, .subject = "web1");
	assert_bytes(answer->data, answer->size, ZERO_TTL "\4web1\0\0");
	assert_int_equal(answer->flags, 0);
}

static bool list_expires(uint16_t flags)
{
	const struct rulebook *book = sample_book(&node);
	struct body body;

	body_write(&body, book, NI_KIND_IPV6, flags, &(struct match){.link = book->node.link}, 0);
	return body.expires;
}

static void a_body_expires_with_a_finite_ttl(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::1")->expires_ms = 100000;
	assert_false(list_expires(G));
	node.policy.dialect = &dialects[DIALECT_DRAFT_09];
	assert_true(list_expires(G));
	assert_false(list_expires(L));
}

static const struct reply *ask_for_domains(void)
{
	const struct reply *reply;

	node.policy.icmp4 = true;
	sample_add_address(&node, ETH0, "192.0.2.1/24");
	reply = &ASK(NAME, .from = "192.0.2.2", .to = "192.0.2.1")->reply;
	assert_memory_equal(reply->message, "\x26\0", 2);
	assert_int_equal(checksum_sum(reply->message, reply->size), UINT16_MAX);
	return reply;
}

static void domain_replies_hold_qualified_names_only(void **state)
{
	const size_t echoed = offsetof(struct ni_domain_header, identifier);
	const struct reply *reply;

	(void)state;
	sample_add_name(&node, "short");
	reply = ask_for_domains();
	assert_bytes(reply->message + echoed, reply->size - echoed, "\1\2\3\4" ZERO_TTL);
	sample_add_name(&node, "web1.example.org");
	sample_add_name(&node, "www.example.org");
	reply = ask_for_domains();
	assert_bytes(reply->message + echoed, reply->size - echoed,
		     "\1\2\3\4" ZERO_TTL "\4web1\7example\3org\0\3www\7example\3org\0");
}

static void domain_replies_fit_the_mtu(void **state)
{
	const size_t fixed = sizeof(struct ni_domain_header) + NI_TTL_SIZE;

	(void)state;
	add_long_names(NAMES_MAX);
	assert_int_equal(ask_for_domains()->size, fixed + 18 * 66);
	node.mtu = 576;
	assert_int_equal(ask_for_domains()->size, fixed + 8 * 66);
	node.mtu = 68;
	assert_int_equal(ask_for_domains()->size, fixed);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		NODE_TEST(noop_and_errors_are_a_bare_header),
		NODE_TEST(only_defined_flags_are_copied),
		NODE_TEST(names_follow_one_ttl),
		NODE_TEST(names_that_do_not_fit_are_left_out),
		NODE_TEST(flags_select_scopes),
		NODE_TEST(ipv4_compatible_addresses_are_not_global),
		NODE_TEST(groups_that_were_added_as_addresses_are_not_listed),
		NODE_TEST(the_subject_selects_the_interface),
		NODE_TEST(all_lists_each_usable_address_once),
		NODE_TEST(preferred_addresses_come_first),
		NODE_TEST(ipv6_lists_are_cut_after_61),
		NODE_TEST(ipv4_lists_are_cut_after_153),
		NODE_TEST(the_drafts_do_not_map_our_own_ipv4),
		NODE_TEST(only_draft_09_lists_its_qtypes),
		NODE_TEST(only_draft_09_counts_ttls_down),
		NODE_TEST(draft_09_gives_a_name_the_ttl_of_its_subject),
		NODE_TEST(a_body_expires_with_a_finite_ttl),
		NODE_TEST(domain_replies_hold_qualified_names_only),
		NODE_TEST(domain_replies_fit_the_mtu),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
