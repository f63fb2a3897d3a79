// SPDX-License-Identifier: MIT
/* Which queries get a reply, and why the others get none. */
#include "unit/asking.h"

#define DENIED_SOURCE "2001:db8:f::2"
#define TEMPORARY "2001:db8::7e"

static void checks_run_in_order(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, TEMPORARY)->temporary = true;
	assert_outcome(NI_MALFORMED, UNKNOWN, .from = "::", .to = "fe80::9", .subject = "fe80::8");
	assert_outcome(NI_BAD_DESTINATION, UNKNOWN, .from = DENIED_SOURCE, .to = "fe80::9",
		       .subject = "fe80::8");
	assert_outcome(NI_FOREIGN_SUBJECT, UNKNOWN, .from = DENIED_SOURCE, .subject = "fe80::8");
	assert_outcome(NI_PRIVATE_ADDRESS, UNKNOWN, .from = DENIED_SOURCE, .subject = TEMPORARY);
	assert_outcome(NI_UNKNOWN_QTYPE, UNKNOWN, .from = DENIED_SOURCE);
	assert_outcome(NI_REFUSED, NAME, .from = DENIED_SOURCE);
	assert_outcome(NI_ANSWERED, NAME);
}

static void destination_is_any_usable_address_of_the_node(void **state)
{
	(void)state;
	sample_add_address(&node, ETH1, "2001:db8:1::1");
	sample_add_address(&node, ETH1, "fe80::11");
	sample_add_address(&node, ETH2, "2001:db8:2::1");
	sample_add_address(&node, ETH0, "2001:db8::7")->tentative = true;
	assert_outcome(NI_ANSWERED, NOOP, .to = "2001:db8:1::1");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "fe80::11");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "2001:db8:2::1");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "2001:db8::7");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "::1");
}

static void a_hidden_links_addresses_count_on_that_link_alone(void **state)
{
	static const char *const proxied[][2] = {{"192.0.2.17", "bridge"}};

	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::1/64");
	sample_add_address(&node, ETH1, "2001:db8:1::1/64");
	sample_add_address(&node, ETH1, "192.0.2.17/24");
	sample_add_address(&node, ETH1, "2001:db8:5::1");
	sample_add_address(&node, LO, "2001:db8:5::1");
	sample_set_proxy(&node, proxied, ARRAY_SIZE(proxied));
	node.hidden[ETH0 - LO] = node.hidden[ETH1 - LO] = true;
	assert_lists("2001:db8:5::1 2001:db8::1", IPV6, .flags = A | G);
	assert_lists("", IPV4, .flags = A);
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "2001:db8:1::1");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "2001:db8:1::", .anycast = true);
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "2001:db8:1::1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "192.0.2.17");
	assert_outcome(NI_ANSWERED, NOOP, .to = "2001:db8::", .anycast = true);

	/* An address that a visible link has too must not lead to the hidden one's list. */
	node.hidden[0] = true;
	node.hidden[ETH1 - LO] = false;
	assert_lists("2001:db8:1::1 2001:db8:5::1", IPV6, .flags = G, .subject = "2001:db8:5::1");
}

static void a_hidden_subnet_within_a_visible_one_has_no_anycast(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::1/32");
	sample_add_address(&node, ETH1, "2001:db8:1::1/64");
	node.hidden[ETH1 - LO] = true;
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "2001:db8:1::", .anycast = true);
	assert_outcome(NI_ANSWERED, NOOP, .to = "2001:db8::", .anycast = true);
	assert_outcome(NI_ANSWERED, NOOP, .to = "fd00::", .anycast = true);

	node.policy.hide_other_links = true;
	memset(node.hidden, true, sizeof(node.hidden));
	assert_outcome(NI_ANSWERED, NOOP, .to = "2001:db8::", .anycast = true);
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "fd00::", .anycast = true);
}

static void only_link_scope_groups_are_served(void **state)
{
	(void)state;
	assert_outcome(NI_ANSWERED, NOOP, .to = "ff02::1");
	assert_outcome(NI_ANSWERED, NOOP, .to = "ff12::1234");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "ff01::1");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "ff05::2");
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "ff0e::2", .anycast = true);
}

static void multicast_policy_narrows_the_groups(void **state)
{
	(void)state;
	sample_add_name(&node, "web1.example.org");
	node.policy.multicast = MULTICAST_GROUPS;
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "ff02::1");
	assert_outcome(NI_ANSWERED, NOOP, .to = "ff02::2:fff2:be5b");
	assert_outcome(NI_ANSWERED, NOOP, .to = "ff02::2:f2be:5bb7");
	assert_outcome(NI_ANSWERED, NOOP, .to = "ff02::2:81d1:c295");
	node.policy.multicast = MULTICAST_OFF;
	assert_outcome(NI_BAD_DESTINATION, NOOP, .to = "ff02::2:fff2:be5b");
	assert_outcome(NI_ANSWERED, NOOP);
}

static void names_with_one_first_label_share_their_groups(void **state)
{
	(void)state;
	sample_add_name(&node, "web1.example.org");
	sample_add_name(&node, "WEB1.example.net");
	sample_add_name(&node, "mail");
	assert_int_equal(sample_book(&node)->node.groups->count, 2 * NAME_GROUPS);
}

static void shared_destinations_need_a_source_and_may_wait(void **state)
{
	(void)state;
	for (size_t i = 0; i < DIALECT_COUNT; i++) {
		struct decision unicast, multicast, anycast;

		node.policy.dialect = &dialects[i];
		unicast = ASK(NOOP)->decision;
		multicast = ASK(NOOP, .to = "ff02::1")->decision;
		anycast = ASK(NOOP, .to = "fe80::", .anycast = true)->decision;
		assert_false(unicast.needs_source || unicast.delayed);
		assert_true(multicast.needs_source && multicast.delayed);
		assert_true(anycast.needs_source);
		assert_int_equal(anycast.delayed, i != DIALECT_RFC4620);
		assert_int_equal(dialects[i].delay_ms, i == DIALECT_RFC4620 ? 10000 : 1000);
	}
}

static void subject_is_any_usable_address_of_the_node(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "169.254.0.1");
	sample_add_address(&node, ETH1, "169.254.1.1");
	sample_add_address(&node, ETH1, "198.51.100.1");
	sample_add_address(&node, ETH1, "fe80::11");
	sample_add_address(&node, ETH2, "203.0.113.1");
	assert_outcome(NI_ANSWERED, NAME, .subject = "169.254.0.1");
	assert_outcome(NI_ANSWERED, NAME, .subject = "198.51.100.1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "::ffff:198.51.100.1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "169.254.1.1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "fe80::11");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "203.0.113.1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "127.0.0.1");
	assert_outcome(NI_ANSWERED, NOOP, .subject = "fe80::11");
}

static void a_shared_address_is_a_subject_only_as_the_destination(void **state)
{
	(void)state;
	assert_lists("fe80::1", IPV6, .flags = L, .to = "ff02::1");
	assert_lists("fe80::1", IPV6, .flags = L, .to = "fe80::", .anycast = true);
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "ff02::1");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .to = "ff02::1", .subject = "ff02::2");
}

static void any_of_the_names_is_a_subject(void **state)
{
	(void)state;
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "mail");
	sample_add_name(&node, "web1.example.org");
	sample_add_name(&node, "mail.example.org");
	assert_outcome(NI_ANSWERED, NAME, .subject = "MAIL");
	assert_outcome(NI_ANSWERED, NAME, .subject = "mail.Example.org");
	assert_outcome(NI_FOREIGN_SUBJECT, NAME, .subject = "mail.example");
}

static void loopback_is_a_source_only_on_lo(void **state)
{
	(void)state;
	sample_add_rule(&node, "::/0", true);
	assert_outcome(NI_MALFORMED, NOOP, .from = "::1");
	node.policy.rule_count = 0;
	node.attached = LO;
	assert_outcome(NI_ANSWERED, NAME, .from = "::1", .to = "::1");
}

static void temporary_addresses_are_hidden_by_default(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, TEMPORARY)->temporary = true;
	for (uint16_t qtype = NOOP; qtype <= IPV4; qtype++)
		assert_outcome(NI_PRIVATE_ADDRESS, qtype, .to = TEMPORARY);
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .subject = TEMPORARY);
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .to = "ff02::1", .subject = TEMPORARY);
}

static void a_temporary_address_may_speak_only_of_itself(void **state)
{
	(void)state;
	sample_add_name(&node, "web1");
	sample_add_address(&node, ETH0, TEMPORARY)->temporary = true;
	sample_add_address(&node, ETH0, "2001:db8::7f")->temporary = true;
	sample_add_address(&node, ETH0, "192.0.2.1");
	node.policy.answer_privacy_addresses = true;
	assert_outcome(NI_ANSWERED, NOOP, .to = TEMPORARY);
	assert_lists(TEMPORARY, IPV6, .flags = A | C | L | G, .to = TEMPORARY);
	assert_lists("", IPV6, .flags = L, .to = TEMPORARY);
	assert_lists("fe80::1", IPV6, .flags = A | L | G);
	assert_outcome(NI_PRIVATE_ADDRESS, NAME, .to = TEMPORARY);
	assert_outcome(NI_PRIVATE_ADDRESS, IPV4, .to = TEMPORARY);
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .subject = TEMPORARY);
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .to = TEMPORARY, .subject = "fe80::1");
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .to = TEMPORARY, .subject = "2001:db8::7f");
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .to = TEMPORARY, .subject = "web1");
}

static void the_longest_prefix_decides(void **state)
{
	(void)state;
	sample_add_rule(&node, "2001:db8:1:2::/64", true);
	sample_add_rule(&node, "2001:db8::/32", true);
	sample_add_rule(&node, "2001:db8:1::/48", false);
	sample_add_rule(&node, "::/0", false);
	assert_outcome(NI_ANSWERED, NOOP, .from = "2001:db8::2");
	assert_outcome(NI_REFUSED, NOOP, .from = "2001:db8:1::2");
	assert_outcome(NI_ANSWERED, NOOP, .from = "2001:db8:1:2::2");
	assert_outcome(NI_ANSWERED, NOOP, .from = "febf::2");
	assert_outcome(NI_REFUSED, NOOP, .from = "fec0::2");
}

static void deny_wins_a_tie(void **state)
{
	(void)state;
	sample_add_rule(&node, "fe80::/10", false);
	sample_add_rule(&node, DENIED_SOURCE, false);
	sample_add_rule(&node, DENIED_SOURCE, true);
	assert_outcome(NI_REFUSED, NOOP);
	assert_outcome(NI_REFUSED, NOOP, .from = DENIED_SOURCE);
}

static void rules_hold_for_their_own_family(void **state)
{
	(void)state;
	node.policy.icmp4 = true;
	sample_add_address(&node, ETH0, "192.0.2.1/24");
	sample_add_rule(&node, "0.0.0.0/0", true);
	assert_outcome(NI_REFUSED, NOOP, .from = "::ffff:198.51.100.2");
	node.policy.rules[0].prefix = prefix_of("::/0");
	assert_outcome(NI_DENIED, NAME, .from = "198.51.100.2", .to = "192.0.2.1");
}

static void silent_refusal_hides_code_2_from_denied_sources(void **state)
{
	(void)state;
	node.policy.refuse_silently = true;
	node.policy.qtypes = 1U << NOOP;
	assert_outcome(NI_DENIED, NOOP, .from = DENIED_SOURCE);
	assert_outcome(NI_DENIED, UNKNOWN, .from = DENIED_SOURCE);
	assert_outcome(NI_DENIED, NAME);
	assert_outcome(NI_UNKNOWN_QTYPE, UNKNOWN, .subject = NO_SUBJECT);
}

static void each_qtype_can_be_refused(void **state)
{
	(void)state;
	node.policy.dialect = &dialects[DIALECT_DRAFT_09];
	for (uint16_t refused = NOOP; refused <= IPV4; refused++) {
		node.policy.qtypes = POLICY_ALL_QTYPES & ~(1U << refused);
		for (uint16_t qtype = NOOP; qtype <= IPV4; qtype++)
			assert_outcome(qtype == refused ? NI_REFUSED : NI_ANSWERED, qtype);
	}
}

static void domain_requests_are_for_neighbours(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "192.0.2.1/24");
	sample_add_address(&node, ETH1, "198.51.100.1/24");
	assert_outcome(NI_DENIED, NAME, .from = "192.0.2.2", .to = "192.0.2.1");
	node.policy.icmp4 = true;
	assert_outcome(NI_ANSWERED, NAME, .from = "192.0.2.2", .to = "192.0.2.1");
	assert_outcome(NI_ANSWERED, NAME, .from = "169.254.3.4", .to = "198.51.100.1");
	assert_outcome(NI_DENIED, NAME, .from = "198.51.100.2", .to = "198.51.100.1");
	assert_outcome(NI_MALFORMED, NAME, .from = "127.0.0.1", .to = "192.0.2.1");
	node.policy.qtypes &= ~(1U << NAME);
	assert_outcome(NI_DENIED, NAME, .from = "192.0.2.2", .to = "192.0.2.1");
}

static void domain_requests_never_involve_a_broadcast(void **state)
{
	struct address broadcast = address_of("192.0.2.127");

	(void)state;
	node.policy.icmp4 = true;
	sample_add_address(&node, ETH0, "192.0.2.1/24")->broadcast.s_addr =
		broadcast.in6.s6_addr32[3];
	sample_add_address(&node, ETH0, "203.0.113.0/31");
	assert_outcome(NI_BAD_DESTINATION, NAME, .from = "192.0.2.2", .to = "192.0.2.255");
	assert_outcome(NI_BAD_DESTINATION, NAME, .from = "192.0.2.2", .to = "224.0.0.1");
	assert_outcome(NI_DENIED, NAME, .from = "192.0.2.255", .to = "192.0.2.1");
	assert_outcome(NI_DENIED, NAME, .from = "192.0.2.127", .to = "192.0.2.1");
	assert_outcome(NI_ANSWERED, NAME, .from = "203.0.113.1", .to = "203.0.113.0");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		NODE_TEST(checks_run_in_order),
		NODE_TEST(destination_is_any_usable_address_of_the_node),
		NODE_TEST(a_hidden_links_addresses_count_on_that_link_alone),
		NODE_TEST(a_hidden_subnet_within_a_visible_one_has_no_anycast),
		NODE_TEST(only_link_scope_groups_are_served),
		NODE_TEST(multicast_policy_narrows_the_groups),
		NODE_TEST(names_with_one_first_label_share_their_groups),
		NODE_TEST(shared_destinations_need_a_source_and_may_wait),
		NODE_TEST(subject_is_any_usable_address_of_the_node),
		NODE_TEST(a_shared_address_is_a_subject_only_as_the_destination),
		NODE_TEST(any_of_the_names_is_a_subject),
		NODE_TEST(loopback_is_a_source_only_on_lo),
		NODE_TEST(temporary_addresses_are_hidden_by_default),
		NODE_TEST(a_temporary_address_may_speak_only_of_itself),
		NODE_TEST(the_longest_prefix_decides),
		NODE_TEST(deny_wins_a_tie),
		NODE_TEST(rules_hold_for_their_own_family),
		NODE_TEST(silent_refusal_hides_code_2_from_denied_sources),
		NODE_TEST(each_qtype_can_be_refused),
		NODE_TEST(domain_requests_are_for_neighbours),
		NODE_TEST(domain_requests_never_involve_a_broadcast),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
