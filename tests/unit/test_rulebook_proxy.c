// SPDX-License-Identifier: MIT
/* How the rule book answers for other nodes. */
#include "unit/asking.h"

static void serve_as_proxy(void)
{
	static const char *const entries[][2] = {
		{"192.0.2.50", "printer.example.org"},
		{"2001:db8::50", "printer.example.org"},
		{"fe80::50", "printer.example.org"},
		{"192.0.2.1", "usurper"},
		{"192.0.2.60", "web1"},
	};

	sample_add_name(&node, "web1");
	sample_add_address(&node, ETH0, "192.0.2.1");
	sample_set_proxy(&node, entries, ARRAY_SIZE(entries));
}

static void a_proxied_node_gives_only_its_own_data_in_every_dialect(void **state)
{
	(void)state;
	serve_as_proxy();
	for (size_t i = 0; i < DIALECT_COUNT; i++) {
		const struct answer *answer;

		node.policy.dialect = &dialects[i];
		answer = ASK(NAME, .subject = "192.0.2.50");
		assert_bytes(answer->data, answer->size, "\0\0\0\0\7printer\7example\3org\0");
		assert_int_equal(answer->flags, 0);
		assert_lists("192.0.2.50", IPV4, .flags = A, .subject = "printer");
		assert_lists("fe80::50", IPV6, .flags = A | L, .subject = "2001:db8::50");
		assert_lists("::ffff:192.0.2.50 2001:db8::50", IPV6, .flags = C | G,
			     .subject = "printer");
	}
}

static void our_own_subject_wins(void **state)
{
	(void)state;
	serve_as_proxy();
	assert_lists("192.0.2.1", IPV4, .subject = "web1");
	assert_null(ASK(NAME, .subject = "192.0.2.1")->decision.match.proxied);
}

static void a_proxied_address_is_no_destination(void **state)
{
	(void)state;
	serve_as_proxy();
	assert_outcome(NI_BAD_DESTINATION, NAME, .to = "fe80::50");
}

static void policy_and_privacy_hold_for_proxied_nodes(void **state)
{
	(void)state;
	serve_as_proxy();
	sample_add_address(&node, ETH0, "2001:db8::7e")->temporary = true;
	node.policy.answer_privacy_addresses = true;
	assert_outcome(NI_REFUSED, NAME, .from = "2001:db8::2", .subject = "printer");
	assert_outcome(NI_PRIVATE_ADDRESS, IPV6, .to = "2001:db8::7e", .subject = "printer");
}

static void proxied_names_have_groups(void **state)
{
	struct name printer = name_of("printer");
	struct in6_addr groups[NAME_GROUPS];

	(void)state;
	serve_as_proxy();
	name_groups(&printer, groups);
	for (size_t i = 0; i < NAME_GROUPS; i++)
		assert_true(group_set_has(sample_book(&node)->node.groups, &groups[i]));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		NODE_TEST(a_proxied_node_gives_only_its_own_data_in_every_dialect),
		NODE_TEST(our_own_subject_wins),
		NODE_TEST(a_proxied_address_is_no_destination),
		NODE_TEST(policy_and_privacy_hold_for_proxied_nodes),
		NODE_TEST(proxied_names_have_groups),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
