// SPDX-License-Identifier: MIT
/* The buckets, on a clock of the test's own. All sources share one set. */
#include <string.h>

#include "base/clock.h"
#include "fastpath/limiter.h"
#include "unit/chance.h"
#include "unit/check.h"
#include "unit/sample.h"

enum {
	RATE = 1000,
	BURST = 100,
	MILLISECONDS = 10000,
	ALLOWED = BURST + RATE * MILLISECONDS / 1000,
};

static struct ni_limiter links[2];
static struct ni_source_set sets[NI_SOURCE_SETS];
static const struct limiter ours = {&links[0], sets}, other = {&links[1], sets};

static void limit_link(const struct limiter *link, uint32_t interface, uint32_t source)
{
	limiter_set_rates(link, interface, source);
	/* It mixes nothing. */
	link->own->rates.seed = 1;
}

static void limit(uint32_t interface, uint32_t source)
{
	memset(links, 0, sizeof(links));
	memset(sets, 0, sizeof(sets));
	limit_link(&ours, interface, source);
}

static size_t ask_on(const struct limiter *link, uint32_t number, size_t count, uint64_t ms)
{
	struct address source = address_of("2001:db8::");
	size_t answered = 0;

	source.in6.s6_addr32[3] = number;
	while (count--)
		answered += limiter_check(link, &source, NI_ANSWERED,
					  NS_PER_SECOND + ms * NS_PER_MS) == NI_ANSWERED;
	return answered;
}

static size_t ask(uint32_t number, size_t count, uint64_t ms)
{
	return ask_on(&ours, number, count, ms);
}

static bool holds_a_set(const struct limiter *link)
{
	for (size_t i = 0; i < NI_SOURCE_SETS; i++)
		if (sets[i].replies->owner == link->own->rates.owner)
			return true;
	return false;
}

static void a_source_that_finds_both_buckets_busy_gets_only_its_limit(void **state)
{
	size_t answered = 0;

	(void)state;
	limit(0, RATE);
	assert_int_equal(ask(1, 5, 0) + ask(2, 5, 0), 10);
	for (uint64_t ms = 0; ms < MILLISECONDS; ms++)
		answered += ask(3, 10, ms);
	assert_in_range(answered, ALLOWED - 10, ALLOWED);
}

static void forged_sources_buy_a_source_no_more_answers(void **state)
{
	(void)state;
	for (uint64_t pause = 1; pause <= 1000; pause *= 10) {
		size_t answered = 0;

		limit(0, RATE);
		for (uint32_t ms = 0; ms < MILLISECONDS; ms += pause) {
			ask(1 + ms, 1, ms);
			answered += ask(0, (size_t)3 * BURST, ms);
		}
		assert_in_range(answered, BURST, ALLOWED);
	}
}

static void quiet_sources_are_answered_beside_a_flood(void **state)
{
	(void)state;
	limit(0, RATE);
	for (uint32_t ms = 0; ms < MILLISECONDS; ms += 2) {
		ask(0, 10, ms);
		assert_int_equal(ask(1 + ms % 7, 1, ms), 1);
	}
}

/*
 * Two sources come and go at up to three times their limit, and so does a flood on the other link.
 * They must get just what they would with the sets to themselves.
 */
static void a_flood_on_another_link_changes_nothing(void **state)
{
	static const uint32_t flood_rates[] = {0, 1, 30, RATE, 50 * RATE};
	static struct ni_limiter twin;
	static struct ni_source_set twins_sets[NI_SOURCE_SETS];
	const struct limiter alone = {&twin, twins_sets};
	size_t moves = 0, refused = 0;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(flood_rates); i++) {
		size_t ours_per_ms = 0, flood_per_ms = 0;
		bool held = false;

		limit(0, RATE);
		limit_link(&other, 0, flood_rates[i]);
		limit_link(&alone, 0, 0);
		limit_link(&alone, 0, RATE);
		for (uint32_t ms = 0; ms < MILLISECONDS; ms++) {
			if (one_in(150))
				ours_per_ms = one_in(2) ? 0 : 1 + below(3);
			if (one_in(100))
				flood_per_ms = one_in(2) ? 0 : 3;
			ask_on(&other, ms, flood_per_ms, ms);
			for (uint32_t source = 0; source < 2; source++) {
				size_t due = ask_on(&alone, source, ours_per_ms, ms);

				assert_int_equal(ask(source, ours_per_ms, ms), due);
				refused += ours_per_ms - due;
			}
			if (ms % 50 == 0 && held != holds_a_set(&ours)) {
				held = !held;
				moves++;
			}
		}
	}
	assert_true(refused && moves > 4 * ARRAY_SIZE(flood_rates));
}

static void a_debt_follows_its_source_out_of_the_spare_set(void **state)
{
	(void)state;
	for (uint32_t source = 0; source < 2; source++) {
		limit(0, 1);
		limit_link(&other, 0, RATE);
		assert_int_equal(ask_on(&other, 0, BURST, 0), BURST);
		assert_int_equal(ask(0, 60, 0) + ask(1, 60, 0), 120);
		assert_false(holds_a_set(&ours));
		assert_int_equal(ask(source, BURST, 500), BURST - 60);
		assert_true(holds_a_set(&ours));
		assert_int_equal(ask(!source, BURST, 500), BURST - 60);
	}
}

static void a_debt_in_either_bucket_keeps_a_set(void **state)
{
	(void)state;
	for (uint32_t debtor = 0; debtor < 2; debtor++) {
		limit(0, RATE);
		limit_link(&other, 0, RATE);
		assert_int_equal(ask(0, 1, 0) + ask(1, 1, 0) + ask(debtor, BURST, 0), 1 + BURST);
		assert_int_equal(ask_on(&other, 0, BURST, 10), BURST);
		assert_int_equal(ask(debtor, BURST, 10), 10);
	}
}

static void new_rates_forgive_only_their_own_link(void **state)
{
	(void)state;
	limit(0, 1);
	limit_link(&other, 0, 1);
	assert_int_equal(ask(0, BURST + 1, 0), BURST);
	limit_link(&other, 0, RATE);
	limit_link(&ours, 0, 1);
	assert_int_equal(ask(0, 1, 0), 0);

	limit_link(&ours, 0, 2);
	assert_int_equal(ask_on(&other, 0, 1, 0), 1);
	assert_true(holds_a_set(&other));
	assert_int_equal(ask(0, BURST + 1, 0), BURST);
	limit_link(&ours, 0, 3);
	assert_int_equal(ask(0, BURST + 1, 0), BURST);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_source_that_finds_both_buckets_busy_gets_only_its_limit),
		cmocka_unit_test(forged_sources_buy_a_source_no_more_answers),
		cmocka_unit_test(quiet_sources_are_answered_beside_a_flood),
		cmocka_unit_test(a_flood_on_another_link_changes_nothing),
		cmocka_unit_test(a_debt_follows_its_source_out_of_the_spare_set),
		cmocka_unit_test(a_debt_in_either_bucket_keeps_a_set),
		cmocka_unit_test(new_rates_forgive_only_their_own_link),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
