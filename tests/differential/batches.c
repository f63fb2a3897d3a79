// SPDX-License-Identifier: MIT
/*
 * Limits so high that CPUs take their tokens in batches. No test could flood that fast, so the
 * buckets refill at one token a second instead, and a limit shows as the size of its burst.
 */
#include <sched.h>

#include "base/clock.h"
#include "rig.h"
#include "suites.h"
#include "unit/check.h"
#include "unit/sample.h"

enum {
	RATE = 200000,
	BURST = RATE / 50,
	TOLERANCE = BURST / 10,
	LOW_RATE = 1000, /* too low for batches */
	LOW_BURST = 100,
	TURN = 7, /* queries before the other CPU has its turn */
};

enum path {
	FAST_PATH = 1,
	CONTROL_PLANE = 2,
	BOTH_PATHS = FAST_PATH | CONTROL_PLANE,
	ADMISSION = 4, /* a query that the fast path passes up, or else sheds */
};

/* Entries. Only the tc program has both. */
enum {
	OURS,
	OTHER,
};

static struct sample sample;
static struct rig rig;
static struct limiter limiters[2];
static cpu_set_t cpus;

static int set_up(enum mode mode, uint32_t links)
{
	const struct tables_input inputs[] = {{&sample.book, .entry = OURS},
					      {&sample.book, .entry = OTHER}};

	rig_open(&rig, mode, &(struct table_sizes){links, 64, 16 * NI_COLUMNS, 64, 1},
		 &(struct program_options){0});
	sample_init(&sample);
	sample_book(&sample);
	memcpy(sample.inventory.links[ETH0 - LO].mac, empty_query_mac, ETH_ALEN);
	tables_publish(rig.tables, inputs, links);
	for (uint32_t entry = 0; entry < links; entry++)
		limiters[entry] = limiter_in(rig.maps, entry);
	return sched_getaffinity(0, sizeof(cpus), &cpus);
}

static int set_up_xdp(void **state)
{
	(void)state;
	return set_up(MODE_NATIVE, 1);
}

static int set_up_tc(void **state)
{
	(void)state;
	return set_up(MODE_TC, 2);
}

static int tear_down(void **state)
{
	(void)state;
	rig_close(&rig);
	sample_free(&sample);
	return sched_setaffinity(0, sizeof(cpus), &cpus);
}

static void slow_down(struct ni_rate *rate)
{
	rate->interval *= RATE;
	rate->burst_ns *= RATE;
}

/* Starts with full buckets, also at the same rates as before. */
static void limit_link(uint32_t entry, uint32_t interface, uint32_t source)
{
	struct ni_rates *rates = &limiters[entry].own->rates;

	rates->interface.batch = 0;
	limiter_set_rates(&limiters[entry], interface, source);
	slow_down(&rates->interface);
	slow_down(&rates->source);
}

static void limit(uint32_t interface, uint32_t source)
{
	limit_link(OURS, interface, source);
}

/* Goes between the first CPU and the last. */
static void change_cpu(void)
{
	static int step = 1;
	int cpu = step > 0 ? 0 : CPU_SETSIZE - 1;
	cpu_set_t one;

	while (!CPU_ISSET(cpu, &cpus))
		cpu += step;
	step = -step;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	assert_int_equal(sched_setaffinity(0, sizeof(one), &one), 0);
}

static struct address source_of(uint32_t number)
{
	struct address source = address_of("fe80::1:0:0");

	source.in6.s6_addr32[3] = number;
	return source;
}

/* The index of a source's credit, and of its shared set. */
static uint32_t set_of(uint32_t entry, uint32_t number)
{
	const struct address source = source_of(number);
	const struct ni_ip key = address_key(&source);

	return ni_slot(ni_ip_hash(&key, limiters[entry].own->rates.seed), NI_SOURCE_SETS);
}

/* The next source on that link that has the set of our source 0. */
static uint32_t next_neighbour(uint32_t entry, uint32_t number)
{
	uint32_t set = set_of(OURS, 0);

	do
		number++;
	while (set_of(entry, number) != set);
	return number;
}

static bool ask_once(uint32_t entry, uint32_t number, enum path path)
{
	const struct address source = source_of(number);
	struct frame in, out;
	__u32 verdict;

	if (path == CONTROL_PLANE)
		return limiter_check(&limiters[entry], &source, NI_ANSWERED, clock_coarse_ns()) ==
		       NI_ANSWERED;
	frame_empty_query(&in, &source, path == ADMISSION ? NI_QTYPE_NAME : NI_QTYPE_NOOP);
	verdict = rig_run(&rig, entry, &in, &out);
	assert_true(verdict == (path == ADMISSION ? XDP_PASS : XDP_TX) || verdict == XDP_DROP);
	return verdict != XDP_DROP;
}

/* How many of `count` queries from the source of that number are answered. */
static size_t ask(uint32_t number, size_t count, enum path paths)
{
	size_t answered = 0;

	for (size_t i = 0; i < count; i++) {
		if (i % TURN == 0)
			change_cpu();
		answered += ask_once(OURS, number, paths == BOTH_PATHS ? 1U << i % 2 : paths);
	}
	return answered;
}

static void a_source_gets_its_limit_on_all_cpus_and_paths_together(void **state)
{
	(void)state;
	limit(0, RATE);
	assert_in_range(ask(1, 3 * BURST, BOTH_PATHS), BURST - TOLERANCE, BURST + TOLERANCE);
}

static void many_sources_get_the_interfaces_limit_together(void **state)
{
	size_t answered = 0;

	(void)state;
	limit(RATE, 0);
	for (uint32_t number = 0; number < BURST; number++)
		answered += ask(number, 2, BOTH_PATHS);
	assert_in_range(answered, BURST - TOLERANCE, BURST + TOLERANCE);
}

/* The accomplice always draws the batch, and leaves all the rest of it. */
static void a_source_gains_nothing_from_anothers_batches(void **state)
{
	uint32_t accomplice;
	size_t answered = 0;

	(void)state;
	limit(0, RATE);
	accomplice = next_neighbour(OURS, 0);
	change_cpu();
	for (size_t i = 0; i < 3 * BURST; i++) {
		if (i % limiters[OURS].own->rates.source.batch == 0)
			ask_once(OURS, accomplice, FAST_PATH);
		else
			answered += ask_once(OURS, 0, FAST_PATH);
	}
	assert_in_range(answered, BURST - TOLERANCE, BURST + TOLERANCE);
}

static void a_flood_leaves_its_neighbour_half_a_burst(void **state)
{
	(void)state;
	limit(0, RATE);
	ask(0, 2 * BURST, FAST_PATH);
	assert_in_range(ask(next_neighbour(OURS, 0), 2 * BURST, FAST_PATH), BURST / 2 - TOLERANCE,
			BURST + TOLERANCE);
}

static void a_source_does_not_pay_for_what_the_interface_refuses(void **state)
{
	(void)state;
	limit(RATE / 4, RATE);
	assert_in_range(ask(1, 2 * BURST, BOTH_PATHS), 1, BURST / 4 + TOLERANCE);
	limiters[OURS].own->rates.interface.interval = 0;
	assert_in_range(ask(1, 2 * BURST, BOTH_PATHS), 3 * BURST / 4 - TOLERANCE, BURST);
}

static void new_rates_discard_the_tokens_that_cpus_hold(void **state)
{
	(void)state;
	for (int by_source = 0; by_source < 2; by_source++) {
		uint64_t seed;

		limit(0, 0);
		seed = limiters[OURS].own->rates.seed;
		assert_int_equal(ask(0, (size_t)2 * TURN, FAST_PATH), 2 * TURN);
		limit(by_source ? 0 : LOW_RATE, by_source ? LOW_RATE : 0);
		/* Or the source would not meet its old credit. */
		limiters[OURS].own->rates.seed = seed;
		assert_int_equal(ask(0, (size_t)3 * LOW_BURST, FAST_PATH), LOW_BURST);
	}
}

/* The other link has no limit, and draws a full batch of each kind wherever ours asks next. */
static void one_links_tokens_are_worth_nothing_to_another(void **state)
{
	(void)state;
	for (int by_source = 0; by_source < 2; by_source++) {
		size_t answered = 0;
		uint32_t other;

		limit_link(OTHER, 0, 0);
		limit(by_source ? 0 : LOW_RATE, by_source ? LOW_RATE : 0);
		other = next_neighbour(OTHER, 0);
		change_cpu();
		for (int i = 0; i < 2 * LOW_BURST; i++) {
			assert_true(ask_once(OTHER, other, FAST_PATH));
			answered += ask_once(OURS, 0, FAST_PATH);
		}
		assert_int_equal(answered, LOW_BURST);
	}
}

/* Three forged sources of the other link, all aimed at the set of our source 0. */
static void flood(enum path path)
{
	uint32_t number = 0;

	for (int forged = 0; forged < 3; forged++) {
		number = next_neighbour(OTHER, number);
		for (int i = 0; i < LOW_BURST; i++)
			ask_once(OTHER, number, path == ADMISSION ? ADMISSION : FAST_PATH);
	}
}

static bool we_hold_the_set(enum path path)
{
	const struct ni_source_set *set = &rig.maps->sources[set_of(OURS, 0)];

	return (path == ADMISSION ? set->admissions : set->replies)->owner ==
	       limiters[OURS].own->rates.owner;
}

/* A source spends a third of its burst in the spare set, and the rest after the move. */
static size_t ask_across_a_move(uint32_t flood_rate, size_t burst, enum path path)
{
	limit_link(OTHER, 0, flood_rate);
	flood(path);
	assert_int_equal(ask(0, burst / 3, path), burst / 3);
	assert_false(we_hold_the_set(path));
	limit_link(OTHER, 0, flood_rate);
	assert_int_equal(ask(0, burst / 3, path), burst / 3);
	assert_true(we_hold_the_set(path));
	flood(path);
	return burst / 3 * 2 + ask(0, burst, path);
}

static void a_flood_on_another_link_neither_limits_a_source_nor_frees_it(void **state)
{
	static const uint32_t flood_rates[] = {100, LOW_RATE, RATE};
	static const enum path paths[] = {BOTH_PATHS, ADMISSION};

	(void)state;
	for (size_t rate = 0; rate < ARRAY_SIZE(flood_rates); rate++) {
		for (size_t path = 0; path < ARRAY_SIZE(paths); path++) {
			limit(0, LOW_RATE);
			assert_int_equal(
				ask_across_a_move(flood_rates[rate], LOW_BURST, paths[path]),
				LOW_BURST);
		}
	}
	limit(0, RATE);
	assert_in_range(ask_across_a_move(LOW_RATE, BURST, FAST_PATH), BURST - TOLERANCE,
			BURST + TOLERANCE);
}

/* It overwrites our credit at every turn, so each of our batches is lost. */
static void a_flood_with_no_limit_leaves_another_links_source_half_a_burst(void **state)
{
	size_t answered = 0;
	uint32_t other;

	(void)state;
	limit_link(OTHER, 0, 0);
	limit(0, RATE);
	other = next_neighbour(OTHER, 0);
	change_cpu();
	for (size_t i = 0; i < BURST + 2 * TOLERANCE; i++) {
		assert_true(ask_once(OTHER, other, FAST_PATH));
		answered += ask_once(OURS, 0, FAST_PATH);
	}
	assert_in_range(answered, BURST / 2 - TOLERANCE, BURST + TOLERANCE);
}

#define AT_HOOK(test, hook)                                \
	{                                                  \
#test "_at_" #hook, test, NULL, NULL, NULL \
	}
#define FOR_ONE_LINK(hook)                                                           \
	AT_HOOK(a_source_gets_its_limit_on_all_cpus_and_paths_together, hook),       \
		AT_HOOK(many_sources_get_the_interfaces_limit_together, hook),       \
		AT_HOOK(a_source_gains_nothing_from_anothers_batches, hook),         \
		AT_HOOK(a_flood_leaves_its_neighbour_half_a_burst, hook),            \
		AT_HOOK(a_source_does_not_pay_for_what_the_interface_refuses, hook), \
		AT_HOOK(new_rates_discard_the_tokens_that_cpus_hold, hook)

int test_batches(void)
{
	const struct CMUnitTest xdp[] = {FOR_ONE_LINK(xdp)};
	const struct CMUnitTest tc[] = {
		FOR_ONE_LINK(tc),
		cmocka_unit_test(one_links_tokens_are_worth_nothing_to_another),
		cmocka_unit_test(a_flood_on_another_link_neither_limits_a_source_nor_frees_it),
		cmocka_unit_test(a_flood_with_no_limit_leaves_another_links_source_half_a_burst),
	};

	return cmocka_run_group_tests(xdp, set_up_xdp, tear_down) +
	       cmocka_run_group_tests(tc, set_up_tc, tear_down);
}
