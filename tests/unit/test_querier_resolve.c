// SPDX-License-Identifier: MIT
/* Telling apart the nodes that answer for a name, and choosing an address. */
#include "querier/replies.h"
#include "unit/check.h"
#include "unit/sample.h"

#define MDNS name_sources[0]
#define LLMNR name_sources[1]

static struct address_records records;
static struct name_replies replies;
static int current_link;

static int set_up(void **state)
{
	(void)state;
	records = (struct address_records){0};
	replies.count = 0;
	current_link = 1;
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	records_free(&records);
	return 0;
}

static struct address_record *record_of(const char *address)
{
	return records_add(&records, &(struct endpoint){address_of(address), current_link}, 0);
}

static void answers(const char *address, uint8_t mac)
{
	record_note_claim(record_of(address),
			  &(struct claim){.mac = (uint8_t[ETH_ALEN]){2, [5] = mac}});
}

static void add_candidate(struct name_reply *reply, const char *address)
{
	reply->candidates[reply->candidate_count++] = record_of(address);
}

static struct name_reply *add_reply(const struct name_source *source, const char *sender,
				    const char *candidate)
{
	struct name_reply *reply = &replies.list[replies.count++];

	*reply = (struct name_reply){source, record_of(sender), .itself = source == &ni_source};
	add_candidate(reply, candidate);
	return reply;
}

static size_t count_nodes(void)
{
	const struct name_reply *nodes[NAME_REPLIES_MAX];

	return replies_find_nodes(&replies, nodes);
}

static void assert_choice(int family, const char *expected)
{
	const struct endpoint *choice = replies_choose(&replies, family);
	char text[ADDRESS_TEXT_SIZE];

	assert_string_equal(choice ? address_format(&choice->address, text) : "none", expected);
}

static void global_comes_before_link_local_and_that_before_ipv4(void **state)
{
	struct name_reply *reply = add_reply(MDNS, "192.0.2.1", "192.0.2.1");

	(void)state;
	add_candidate(reply, "fe80::1");
	add_candidate(reply, "2001:db8::1");
	assert_choice(AF_UNSPEC, "192.0.2.1");
	assert_choice(AF_INET6, "none");
	answers("fe80::1", 1);
	assert_choice(AF_UNSPEC, "fe80::1");
	record_of("2001:db8::1")->echoed = true;
	assert_choice(AF_UNSPEC, "2001:db8::1");
	assert_choice(AF_INET, "192.0.2.1");
}

static void a_contested_address_or_sender_is_not_chosen(void **state)
{
	(void)state;
	add_candidate(add_reply(MDNS, "fe80::1", "2001:db8::1"), "192.0.2.1");
	answers("192.0.2.1", 1);
	answers("2001:db8::1", 1);
	answers("2001:db8::1", 1);
	assert_choice(AF_UNSPEC, "2001:db8::1");
	answers("2001:db8::1", 2);
	assert_choice(AF_UNSPEC, "192.0.2.1");
	answers("fe80::1", 1);
	answers("fe80::1", 2);
	assert_choice(AF_UNSPEC, "none");
}

static void a_responders_address_must_lead_to_its_mac(void **state)
{
	(void)state;
	add_candidate(add_reply(&ni_source, "fe80::1", "2001:db8::1"), "192.0.2.1");
	answers("fe80::1", 1);
	answers("192.0.2.1", 1);
	answers("2001:db8::1", 2);
	record_of("2001:db8::1")->echoed = true;
	assert_choice(AF_UNSPEC, "192.0.2.1");
}

static void an_address_for_which_only_the_proxy_answers_must_echo(void **state)
{
	(void)state;
	add_reply(&ni_source, "fe80::1", "2001:db8::9")->itself = false;
	answers("fe80::1", 1);
	answers("2001:db8::9", 1);
	assert_choice(AF_UNSPEC, "none");
	record_of("2001:db8::9")->echoed = true;
	assert_choice(AF_UNSPEC, "2001:db8::9");
}

static void this_host_needs_no_check_and_is_no_other_node(void **state)
{
	(void)state;
	add_reply(MDNS, "fe80::1", "2001:db8::1")->this_host = true;
	add_reply(MDNS, "fe80::2", "2001:db8::2")->this_host = true;
	assert_choice(AF_UNSPEC, "2001:db8::1");
	assert_int_equal(count_nodes(), 1);
	add_reply(LLMNR, "192.0.2.3", "192.0.2.3");
	assert_int_equal(count_nodes(), 2);
}

static void macs_tell_nodes_apart(void **state)
{
	(void)state;
	assert_int_equal(count_nodes(), 0);
	add_reply(MDNS, "fe80::1", "fe80::1");
	add_reply(LLMNR, "192.0.2.1", "192.0.2.1");
	add_reply(LLMNR, "fe80::2", "fe80::2");
	assert_int_equal(count_nodes(), 1);
	answers("fe80::1", 1);
	answers("192.0.2.1", 1);
	answers("fe80::2", 2);
	assert_int_equal(count_nodes(), 2);
}

static void without_macs_two_senders_by_one_source_and_family_are_two_nodes(void **state)
{
	(void)state;
	add_reply(MDNS, "fe80::1", "fe80::1");
	add_reply(MDNS, "fe80::2", "fe80::2");
	assert_int_equal(count_nodes(), 2);
}

static void two_responders_on_a_link_are_two_nodes_even_with_one_mac(void **state)
{
	(void)state;
	add_reply(&ni_source, "fe80::1", "2001:db8::1");
	add_reply(&ni_source, "fe80::2", "2001:db8::1");
	answers("fe80::1", 1);
	answers("fe80::2", 1);
	assert_int_equal(count_nodes(), 2);
}

static void a_link_local_address_does_not_join_replies_across_links(void **state)
{
	struct name_reply *first = add_reply(MDNS, "fe80::1", "fe80::1"), *second;

	(void)state;
	add_candidate(first, "2001:db8::1");
	current_link = 2;
	second = add_reply(MDNS, "fe80::1", "fe80::1");
	assert_int_equal(count_nodes(), 2);
	add_candidate(second, "2001:db8::1");
	assert_int_equal(count_nodes(), 1);
}

static void a_third_reply_can_show_that_two_are_one_node(void **state)
{
	(void)state;
	add_reply(MDNS, "192.0.2.1", "192.0.2.1");
	add_reply(MDNS, "192.0.2.2", "192.0.2.2");
	add_candidate(add_reply(&ni_source, "fe80::1", "192.0.2.1"), "192.0.2.2");
	assert_int_equal(count_nodes(), 1);
}

#define REPLY_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		REPLY_TEST(global_comes_before_link_local_and_that_before_ipv4),
		REPLY_TEST(a_contested_address_or_sender_is_not_chosen),
		REPLY_TEST(a_responders_address_must_lead_to_its_mac),
		REPLY_TEST(an_address_for_which_only_the_proxy_answers_must_echo),
		REPLY_TEST(this_host_needs_no_check_and_is_no_other_node),
		REPLY_TEST(macs_tell_nodes_apart),
		REPLY_TEST(without_macs_two_senders_by_one_source_and_family_are_two_nodes),
		REPLY_TEST(two_responders_on_a_link_are_two_nodes_even_with_one_mac),
		REPLY_TEST(a_link_local_address_does_not_join_replies_across_links),
		REPLY_TEST(a_third_reply_can_show_that_two_are_one_node),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
