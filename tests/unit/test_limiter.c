// SPDX-License-Identifier: MIT
/* The buckets, on a clock of the test's own. All sources share one set. */
#include "base/clock.h"
#include "fastpath/limiter.h"
#include "unit/check.h"
#include "unit/sample.h"

enum {
	RATE = 1000,
	BURST = 100,
	MILLISECONDS = 10000,
	ALLOWED = BURST + RATE * MILLISECONDS / 1000,
};

static struct ni_limiter own;
static struct ni_source_set sets[NI_SOURCE_SETS];
static const struct limiter limiter = {&own, sets};

static void limit(uint32_t interface, uint32_t source)
{
	limiter_set_rates(&limiter, 0, 0);
	limiter_set_rates(&limiter, interface, source);
	own.rates.seed = 1;
}

static size_t ask(uint32_t number, size_t count, uint64_t ms)
{
	struct address source = address_of("2001:db8::");
	size_t answered = 0;

	source.in6.s6_addr32[3] = number;
	while (count--)
		answered += limiter_check(&limiter, &source, NI_ANSWERED,
					  NS_PER_SECOND + ms * NS_PER_MS) == NI_ANSWERED;
	return answered;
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

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_source_that_finds_both_buckets_busy_gets_only_its_limit),
		cmocka_unit_test(forged_sources_buy_a_source_no_more_answers),
		cmocka_unit_test(quiet_sources_are_answered_beside_a_flood),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
