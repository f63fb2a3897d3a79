// SPDX-License-Identifier: MIT
/* How the tc programs find a frame's link, and that what they do for one touches no other. */
#include "rig.h"
#include "suites.h"
#include "unit/check.h"
#include "unit/sample.h"

enum {
	FIRST = 2,
	SECOND = 5,
};

static const struct table_sizes capacity = {RIG_LINKS, 64, 16 * NI_COLUMNS, 64, 1};
static struct sample sample;
static struct rig rig;
static struct frame query;
static struct ni_counters expected[RIG_LINKS];

/* All entries would answer the same query, so taking one for another shows. */
static int set_up(void **state)
{
	const struct address source = address_of("fe80::99");
	struct tables_input inputs[RIG_LINKS];

	(void)state;
	rig_open(&rig, MODE_TC, &capacity,
		 &(struct program_options){.namespace_cookie = rig_namespace_cookie()});
	sample_init(&sample);
	sample_book(&sample);
	memcpy(sample.inventory.links[ETH0 - LO].mac, empty_query_mac, ETH_ALEN);
	for (uint32_t entry = 0; entry < RIG_LINKS; entry++)
		inputs[entry] = (struct tables_input){&sample.book, .entry = entry};
	tables_publish(rig.tables, inputs, RIG_LINKS);
	frame_empty_query(&query, &source, NI_QTYPE_NOOP);
	memset(expected, 0, sizeof(expected));
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	rig_close(&rig);
	sample_free(&sample);
	return 0;
}

static void assert_counters(void)
{
	for (uint32_t entry = 0; entry < RIG_LINKS; entry++) {
		struct ni_counters counted = rig_counters(&rig, entry);

		assert_memory_equal(&counted, &expected[entry], sizeof(counted));
	}
}

static void assert_answers(uint32_t entry)
{
	struct frame out;

	assert_int_equal(rig_run(&rig, entry, &query, &out), XDP_TX);
	expected[entry].noop.answered++;
}

static void assert_passes(int index)
{
	struct frame out;

	assert_int_equal(rig_run_on(&rig, index, &query, &out), XDP_PASS);
	assert_int_equal(out.size, query.size);
	assert_memory_equal(out.bytes, query.bytes, query.size);
}

static void a_link_with_no_entry_gets_nothing(void **state)
{
	(void)state;
	assert_passes(RIG_STRANGER);
	assert_answers(FIRST);
	assert_passes(RIG_STRANGER);
	assert_answers(FIRST);
	assert_counters();
}

static void an_entry_serves_only_the_link_that_both_sides_gave_it(void **state)
{
	int index = rig.program->links[FIRST];
	struct error error;
	uint32_t entry;

	(void)state;
	assert_answers(FIRST);
	rig.maps->links[FIRST].ifindex = 0;
	assert_passes(index);

	program_remove_link(rig.program, FIRST);
	assert_int_equal(program_add_link(rig.program, RIG_STRANGER, &entry, &error), 0);
	assert_int_equal(entry, FIRST);
	assert_passes(RIG_STRANGER);
	rig.maps->links[FIRST].ifindex = RIG_STRANGER;
	assert_answers(FIRST);
	assert_passes(index);
	assert_counters();
}

/* A CPU trusts a lease until the clock moves, which it does in few of these rounds. */
static void one_links_lease_does_not_serve_another(void **state)
{
	(void)state;
	lease_end(&rig.maps->links[SECOND]);
	for (int i = 0; i < 20; i++) {
		assert_answers(FIRST);
		assert_passes(rig.program->links[SECOND]);
		expected[SECOND].noop.lapsed++;
	}
	assert_counters();
}

static void a_paused_link_counts_what_it_passes_up(void **state)
{
	(void)state;
	assert_true(tables_append(
		rig.tables, &(struct tables_input){&sample.book, .entry = SECOND, .paused = true},
		true));
	assert_answers(FIRST);
	lease_renew(&rig.maps->links[SECOND]);
	assert_passes(rig.program->links[SECOND]);
	expected[SECOND].noop.passed++;
	assert_counters();
}

/* A program that can't tell must say so, and is then attached where it can't leave home. */
static void the_same_index_in_another_namespace_gets_nothing(void **state)
{
	bool blind = !rig.program->options.namespace_cookie;

	assert_int_equal(blind, !kernel_shows_namespaces());
	assert_answers(FIRST);
	assert_int_equal(rig_enter_network(state), 0);
	for (uint32_t entry = 0; entry < RIG_LINKS; entry++) {
		lease_renew(&rig.maps->links[entry]);
		if (blind)
			assert_answers(entry);
		else
			assert_passes(rig.program->links[entry]);
	}
	assert_counters();
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int test_entries(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_link_with_no_entry_gets_nothing),
		TEST(an_entry_serves_only_the_link_that_both_sides_gave_it),
		TEST(one_links_lease_does_not_serve_another),
		TEST(a_paused_link_counts_what_it_passes_up),
		TEST(the_same_index_in_another_namespace_gets_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
