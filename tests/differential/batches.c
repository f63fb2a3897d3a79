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
	TURN = 7, /* queries before the other CPU has its turn */
};

enum path {
	FAST_PATH = 1,
	CONTROL_PLANE = 2,
	BOTH_PATHS = FAST_PATH | CONTROL_PLANE,
};

static const struct table_sizes capacity = {1, 64, 16 * NI_COLUMNS, 64, 1};
static struct sample sample;
static struct rig rig;
static cpu_set_t cpus;

static int set_up(void **state)
{
	const struct rulebook *book;

	rig_open(&rig, *(const enum mode *)*state, &capacity, false);
	sample_init(&sample);
	book = sample_book(&sample);
	rig_publish(&rig, book);
	return sched_getaffinity(0, sizeof(cpus), &cpus);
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

static void limit(uint32_t interface, uint32_t source)
{
	uint64_t before = clock_coarse_ns();

	limiter_set_rates(&rig.limiter, interface, source);
	slow_down(&rig.limiter.own->rates.interface);
	slow_down(&rig.limiter.own->rates.source);
	/* A CPU looks for new rates when the clock has moved. */
	while (clock_coarse_ns() < before + 30 * NS_PER_MS)
		sched_yield();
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

static uint32_t credit_of(uint32_t number)
{
	const struct address source = source_of(number);
	const struct ni_ip key = address_key(&source);

	return ni_slot(ni_ip_hash(&key, rig.limiter.own->rates.seed), NI_SOURCE_SETS);
}

/* Another source with the same credit and the same set. */
static uint32_t neighbour_of(uint32_t number)
{
	uint32_t other = number + 1;

	while (credit_of(other) != credit_of(number))
		other++;
	return other;
}

static bool ask_once(uint32_t number, enum path path)
{
	static const uint8_t noop[sizeof(struct ni_header)] = {NI_TYPE_QUERY, NI_SUBJECT_NAME};
	static const uint8_t querier[ETH_ALEN] = {2};
	struct datagram datagram = {source_of(number), address_of("fe80::1"), noop, sizeof(noop)};
	struct frame in, out;
	__u32 verdict;

	if (path == CONTROL_PLANE)
		return limiter_check(&rig.limiter, &datagram.source, NI_ANSWERED,
				     clock_coarse_ns()) == NI_ANSWERED;
	frame_build(&in, sample.book.node.link->mac, querier, &datagram);
	verdict = rig_run(&rig, &in, &out);
	assert_true(verdict == XDP_TX || verdict == XDP_DROP);
	return verdict == XDP_TX;
}

/* How many of `count` queries from the source of that number are answered. */
static size_t ask(uint32_t number, size_t count, enum path paths)
{
	size_t answered = 0;

	for (size_t i = 0; i < count; i++) {
		if (i % TURN == 0)
			change_cpu();
		answered += ask_once(number, paths == BOTH_PATHS ? 1U << i % 2 : paths);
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
	accomplice = neighbour_of(0);
	change_cpu();
	for (size_t i = 0; i < 3 * BURST; i++) {
		if (i % rig.limiter.own->rates.source.batch == 0)
			ask_once(accomplice, FAST_PATH);
		else
			answered += ask_once(0, FAST_PATH);
	}
	assert_in_range(answered, BURST - TOLERANCE, BURST + TOLERANCE);
}

static void a_flood_leaves_its_neighbour_half_a_burst(void **state)
{
	(void)state;
	limit(0, RATE);
	ask(0, 2 * BURST, FAST_PATH);
	assert_in_range(ask(neighbour_of(0), 2 * BURST, FAST_PATH), BURST / 2 - TOLERANCE,
			BURST + TOLERANCE);
}

static void a_source_does_not_pay_for_what_the_interface_refuses(void **state)
{
	(void)state;
	limit(RATE / 4, RATE);
	assert_in_range(ask(1, 2 * BURST, BOTH_PATHS), 1, BURST / 4 + TOLERANCE);
	rig.limiter.own->rates.interface.interval = 0;
	assert_in_range(ask(1, 2 * BURST, BOTH_PATHS), 3 * BURST / 4 - TOLERANCE, BURST);
}

static void new_rates_discard_the_tokens_that_cpus_hold(void **state)
{
	(void)state;
	limit(0, 0);
	for (uint32_t number = 0; number < 4 * NI_SOURCE_SETS; number++)
		assert_int_equal(ask(number, 1, FAST_PATH), 1);
	limit(0, 1);
	assert_int_equal(ask(1, BURST, FAST_PATH), 100);
}

#define AT_HOOK(test, hook)                                          \
	{                                                            \
#test "_at_" #hook, test, set_up, tear_down, &(hook) \
	}
#define AT_BOTH_HOOKS(test) AT_HOOK(test, xdp), AT_HOOK(test, tc)

int test_batches(void)
{
	static enum mode xdp = MODE_NATIVE, tc = MODE_TC;
	const struct CMUnitTest tests[] = {
		AT_BOTH_HOOKS(a_source_gets_its_limit_on_all_cpus_and_paths_together),
		AT_BOTH_HOOKS(many_sources_get_the_interfaces_limit_together),
		AT_BOTH_HOOKS(a_source_gains_nothing_from_anothers_batches),
		AT_BOTH_HOOKS(a_flood_leaves_its_neighbour_half_a_burst),
		AT_BOTH_HOOKS(a_source_does_not_pay_for_what_the_interface_refuses),
		AT_BOTH_HOOKS(new_rates_discard_the_tokens_that_cpus_hold),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
