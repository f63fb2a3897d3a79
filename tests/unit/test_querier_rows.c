// SPDX-License-Identifier: MIT
/* Joining a scan's rows, and deciding what it asks next. MAC N is 02:00:00:00:00:N. */
#include "querier/probes.h"
#include "querier/rows.h"
#include "querier/sources.h"
#include "unit/check.h"
#include "unit/sample.h"

#define MS(count) ((count)*NS_PER_MS)

enum {
	LINK = 1,
	MDNS = 0,
	LLMNR = 1,
};

static struct plan plan;
static struct peers peers;
static struct address_records records;

static int set_up(void **state)
{
	(void)state;
	plan = (struct plan){.kind = PLAN_LINK,
			     .links = {LINK},
			     .questions = ASK_OVERVIEW,
			     .timeout_ms = 1000,
			     .grace_ms = 1000,
			     .retry_ms = 100};
	peers = (struct peers){0};
	records = (struct address_records){0};
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	records_free(&records);
	peers_free(&peers);
	return 0;
}

/* It is first seen at time 0. */
static struct address_record *record_of(const char *address)
{
	return records_add(&records, &(struct endpoint){address_of(address), LINK}, 0);
}

static void in_table(const char *address, uint8_t mac)
{
	record_note_claim(
		record_of(address),
		&(struct claim){.mac = (uint8_t[ETH_ALEN]){2, [5] = mac}, .cached = true});
}

static void answers(const char *address, uint8_t mac, enum ownership ownership)
{
	record_note_claim(
		record_of(address),
		&(struct claim){.mac = (uint8_t[ETH_ALEN]){2, [5] = mac}, .ownership = ownership});
}

static void named(const char *address, int source, const char *text)
{
	struct name name = name_of(text);

	record_note_claim(record_of(address),
			  &(struct claim){.name = &name, .source = name_sources[source]});
}

/* A node that has replied to the echo to all nodes. */
static struct peer *add_peer(const char *address, uint8_t mac)
{
	struct peer *peer = peers_add(&peers, &plan, &record_of(address)->at);

	peer_set_mac(peer, (uint8_t[ETH_ALEN]){2, [5] = mac});
	peer->echoed = peer->in_group = true;
	in_table(address, mac);
	record_note_ownership(record_of(address), OWNERSHIP_PROVEN);
	return peer;
}

static void give_name(struct peer *peer, const char *text)
{
	struct name *name = allocate(1, sizeof(*name));

	*name = name_of(text);
	peer->answers[QUESTION_NAME] =
		(struct answer){ANSWER_GIVEN, .names = name, .name_count = 1};
	peer->replied = true;
	peer->sent = peer->settled = peer->wanted;
}

static void give_list(struct peer *peer, const char *text)
{
	struct answer_address *entry = allocate(1, sizeof(*entry));

	entry->address = address_of(text);
	peer->answers[entry->address.family == AF_INET ? QUESTION_IPV4 : QUESTION_IPV6] =
		(struct answer){ANSWER_GIVEN, .addresses = entry, .address_count = 1};
}

static void append_records(struct string *text, const char *mark, const struct record_list *list)
{
	char address[ADDRESS_TEXT_SIZE];

	for (size_t i = 0; i < list->count; i++)
		string_append(text, " ", "%s%s", mark,
			      address_format(&list->list[i]->at.address, address));
}

/* A row reads "MAC: NAME/SOURCE ADDRESS... ?UNCONFIRMED...". */
static void assert_rows(const char *expected)
{
	struct string text = {""};
	struct scan_rows rows;

	rows_join(&rows, &peers, &records, &plan);
	for (size_t i = 0; i < rows.count; i++) {
		const struct name_source *source;
		const struct name *name = row_name(&rows.list[i], &source);
		char word[NAME_TEXT_SIZE];

		string_append(&text, " | ", "%d:", rows.list[i].peer.mac[5]);
		if (name)
			string_append(&text, " ", "%s/%s", name_format(name, NAME_AS_WORD, word),
				      source->key);
		append_records(&text, "", &rows.list[i].own);
		append_records(&text, "?", &rows.list[i].unconfirmed);
	}
	rows_free(&rows);
	assert_string_equal(text.text, expected);
}

static void a_mac_joins_a_nodes_addresses(void **state)
{
	(void)state;
	in_table("192.0.2.1", 1);
	add_peer("fe80::2", 2);
	add_peer("fe80::1", 1);
	answers("2001:db8::2", 2, OWNERSHIP_PROVEN);
	answers("192.0.2.2", 2, OWNERSHIP_UNKNOWN);
	/* Node 1 answers, but has not for its IPv4 address. */
	assert_rows("1: fe80::1 ?192.0.2.1 | 2: 2001:db8::2 fe80::2 192.0.2.2");
}

static void an_answer_replaces_the_tables_mac(void **state)
{
	(void)state;
	add_peer("fe80::1", 1);
	add_peer("fe80::2", 2);
	in_table("192.0.2.9", 1);
	answers("192.0.2.9", 2, OWNERSHIP_UNKNOWN);
	in_table("192.0.2.9", 1);
	assert_rows("1: fe80::1 | 2: fe80::2 192.0.2.9");
}

static void each_of_several_addresses_needs_proof(void **state)
{
	(void)state;
	add_peer("fe80::1", 1);
	answers("192.0.2.1", 1, OWNERSHIP_PROVEN);
	answers("192.0.2.2", 1, OWNERSHIP_UNKNOWN);
	answers("192.0.2.3", 1, OWNERSHIP_PROXIED);
	named("192.0.2.2", MDNS, "other");
	assert_rows("1: fe80::1 192.0.2.1 ?192.0.2.2 ?192.0.2.3");
}

static void an_address_that_a_responder_leaves_out_is_not_shown(void **state)
{
	(void)state;
	give_list(add_peer("fe80::1", 1), "2001:db8::1");
	in_table("2001:db8::1", 1);
	answers("2001:db8::99", 1, OWNERSHIP_PROVEN);
	assert_rows("1: 2001:db8::1 fe80::1");
}

static void only_a_sweep_gives_an_ipv4_node_a_row(void **state)
{
	(void)state;
	answers("192.0.2.7", 7, OWNERSHIP_UNKNOWN);
	assert_rows("");
	plan.sweep_subnets = true;
	assert_rows("7: 192.0.2.7");
}

static void nodes_behind_one_mac_get_only_what_they_list(void **state)
{
	(void)state;
	give_list(add_peer("fe80::1", 1), "192.0.2.1");
	add_peer("fe80::2", 1);
	answers("192.0.2.1", 1, OWNERSHIP_PROVEN);
	answers("192.0.2.2", 1, OWNERSHIP_PROVEN);
	assert_rows("1: fe80::1 192.0.2.1 | 1: fe80::2 ?192.0.2.2");
}

static void names_part_the_nodes_behind_one_mac(void **state)
{
	(void)state;
	add_peer("fe80::1", 1);
	answers("2001:db8::1", 1, OWNERSHIP_PROVEN);
	named("2001:db8::1", MDNS, "pi.local");
	answers("192.0.2.1", 1, OWNERSHIP_PROVEN);
	named("192.0.2.1", LLMNR, "other");
	assert_rows("1: pi.local/mdns 2001:db8::1 fe80::1 192.0.2.1");
	answers("192.0.2.2", 1, OWNERSHIP_PROVEN);
	named("192.0.2.2", LLMNR, "PI");
	answers("192.0.2.3", 1, OWNERSHIP_PROVEN);
	assert_rows("1: other/llmnr 192.0.2.1 | "
		    "1: pi.local/mdns 2001:db8::1 fe80::1 192.0.2.2 ?192.0.2.3");
}

static void a_mac_that_answers_probes_for_a_range_owns_none_of_it(void **state)
{
	struct scan_rows rows;

	(void)state;
	add_peer("fe80::1", 1);
	for (size_t count = 1; count <= 17; count++) {
		struct string address;

		string_set(&address, "10.0.0.%zu", count);
		answers(address.text, 1, OWNERSHIP_UNKNOWN);
		record_of(address.text)->probed = true;
		rows_join(&rows, &peers, &records, &plan);
		assert_int_equal(rows.list->unconfirmed.count, count <= 16 ? 0 : count);
		rows_free(&rows);
	}
}

static void a_contested_address_names_neither_node(void **state)
{
	(void)state;
	add_peer("fe80::1", 1);
	add_peer("fe80::2", 2);
	answers("192.0.2.9", 1, OWNERSHIP_PROVEN);
	named("192.0.2.9", MDNS, "pi");
	assert_rows("1: pi/mdns fe80::1 192.0.2.9 | 2: fe80::2");
	answers("192.0.2.9", 2, OWNERSHIP_PROVEN);
	assert_rows("1: fe80::1 192.0.2.9 | 2: fe80::2 192.0.2.9");
}

static void rows_take_the_best_name_and_are_sorted_by_it(void **state)
{
	(void)state;
	add_peer("fe80::1", 1);
	give_name(add_peer("fe80::2", 2), "web10");
	named("fe80::2", MDNS, "aaa");
	add_peer("fe80::3", 3);
	named("fe80::3", LLMNR, "zzz");
	named("fe80::3", MDNS, "Web2");
	named("fe80::3", MDNS, "later");
	assert_rows("3: Web2/mdns fe80::3 | 2: web10/ni fe80::2 | 1: fe80::1");
}

static void assert_probes(uint64_t now_ms, bool more, const char *expected)
{
	struct string text = {""};

	assert_int_equal(probes_choose(&records, &peers, &plan, MS(now_ms)), more);
	for (size_t i = 0; i < records.count; i++) {
		char address[ADDRESS_TEXT_SIZE];

		address_format(&records.list[i]->at.address, address);
		if (records.list[i]->check.wanted)
			string_append(&text, ", ", "check %s", address);
		if (records.list[i]->name_probe.wanted)
			string_append(&text, ", ", "name %s", address);
	}
	assert_string_equal(text.text, expected);
}

static void ni_has_a_quarter_of_the_timeout_to_itself(void **state)
{
	struct peer *peer = add_peer("fe80::1", 1);

	(void)state;
	in_table("192.0.2.1", 1);
	assert_probes(100, true, "");
	peer_take_questions(peer, &plan, MS(100));
	assert_probes(349, true, "");
	assert_probes(350, false, "name fe80::1, check 192.0.2.1, name 192.0.2.1");
}

static void what_ni_has_told_is_not_asked_again(void **state)
{
	struct peer *peer = add_peer("fe80::1", 1);

	(void)state;
	give_name(peer, "web1");
	give_list(peer, "192.0.2.1");
	in_table("192.0.2.1", 1);
	in_table("2001:db8::1", 1);
	assert_probes(0, false, "check 2001:db8::1");
}

static void a_named_node_is_asked_once_at_each_address(void **state)
{
	(void)state;
	peer_take_questions(add_peer("fe80::1", 1), &plan, 0);
	answers("192.0.2.1", 1, OWNERSHIP_PROVEN);
	answers("192.0.2.2", 1, OWNERSHIP_PROXIED);
	record_of("fe80::1")->name_probe.tries = 1;
	assert_probes(500, false, "name fe80::1, name 192.0.2.1");
	named("fe80::1", LLMNR, "pi");
	assert_probes(500, false, "name 192.0.2.1");
}

static void an_address_with_no_mac_is_checked_after_a_wait(void **state)
{
	(void)state;
	record_of("2001:db8::5");
	assert_probes(249, true, "");
	assert_probes(250, false, "check 2001:db8::5");
}

static void a_proxy_for_a_subnet_gets_few_probes_at_a_time(void **state)
{
	size_t checks = 0, names = 0;

	(void)state;
	peer_take_questions(add_peer("fe80::1", 1), &plan, 0);
	for (int i = 1; i <= 40; i++) {
		struct string address;

		string_set(&address, "192.0.2.%d", i);
		answers(address.text, 1, OWNERSHIP_UNKNOWN);
	}
	probes_choose(&records, &peers, &plan, MS(500));
	for (size_t i = 1; i < records.count; i++) {
		checks += records.list[i]->check.wanted;
		names += records.list[i]->name_probe.wanted;
	}
	assert_int_equal(checks, 16);
	assert_int_equal(names, 16);
}

static void a_probe_is_sent_twice_and_then_given_up(void **state)
{
	struct probe probe = {0};

	(void)state;
	assert_false(probe_take(&probe, &plan, 0));
	probe.wanted = true;
	assert_true(probe_take(&probe, &plan, MS(100)));
	assert_int_equal(probe_next_ns(&probe, MS(100)), MS(350));
	assert_false(probe_take(&probe, &plan, MS(349)));
	assert_true(probe_take(&probe, &plan, MS(350)));
	assert_int_equal(probe_next_ns(&probe, MS(849)), MS(850));
	assert_false(probe_take(&probe, &plan, MS(850)));
	assert_int_equal(probe_next_ns(&probe, MS(850)), NEVER_NS);
}

static void a_silent_peer_gets_one_qtype_a_round_at_doubling_intervals(void **state)
{
	struct peer *peer = add_peer("fe80::1", 1);

	(void)state;
	assert_int_equal(peer_take_questions(peer, &plan, 0), ASK(QUESTION_NAME));
	assert_int_equal(peer_take_questions(peer, &plan, MS(99)), 0);
	assert_int_equal(peer_take_questions(peer, &plan, MS(100)), ASK(QUESTION_IPV6));
	assert_int_equal(peer_next_ns(peer, MS(100)), MS(300));
	assert_int_equal(peer_take_questions(peer, &plan, MS(300)), ASK(QUESTION_IPV4));
	assert_int_equal(peer_take_questions(peer, &plan, MS(700)), ASK(QUESTION_NAME));
	assert_int_equal(peer_next_ns(peer, MS(700)), MS(1000));
	assert_int_equal(peer_next_ns(peer, MS(1000)), NEVER_NS);
}

#define SCAN_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCAN_TEST(a_mac_joins_a_nodes_addresses),
		SCAN_TEST(an_answer_replaces_the_tables_mac),
		SCAN_TEST(each_of_several_addresses_needs_proof),
		SCAN_TEST(an_address_that_a_responder_leaves_out_is_not_shown),
		SCAN_TEST(only_a_sweep_gives_an_ipv4_node_a_row),
		SCAN_TEST(nodes_behind_one_mac_get_only_what_they_list),
		SCAN_TEST(names_part_the_nodes_behind_one_mac),
		SCAN_TEST(a_mac_that_answers_probes_for_a_range_owns_none_of_it),
		SCAN_TEST(a_contested_address_names_neither_node),
		SCAN_TEST(rows_take_the_best_name_and_are_sorted_by_it),
		SCAN_TEST(ni_has_a_quarter_of_the_timeout_to_itself),
		SCAN_TEST(what_ni_has_told_is_not_asked_again),
		SCAN_TEST(a_named_node_is_asked_once_at_each_address),
		SCAN_TEST(an_address_with_no_mac_is_checked_after_a_wait),
		SCAN_TEST(a_proxy_for_a_subnet_gets_few_probes_at_a_time),
		SCAN_TEST(a_probe_is_sent_twice_and_then_given_up),
		SCAN_TEST(a_silent_peer_gets_one_qtype_a_round_at_doubling_intervals),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
