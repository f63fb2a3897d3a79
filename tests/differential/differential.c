// SPDX-License-Identifier: MIT
/*
 * Runs the real program of each hook on random frames for random hosts. It must give the rule
 * book's reply byte for byte, or drop what the rule book would not answer, or pass the frame
 * unchanged. The two must also finish the same queries.
 *
 * NIXDP_DIFFERENTIAL_SEED and NIXDP_DIFFERENTIAL_FRAMES change the run.
 */
#include <string.h>

#include "fastpath/counters.h"
#include "hosts.h"
#include "oracle.h"
#include "rig.h"
#include "suites.h"
#include "unit/chance.h"
#include "unit/check.h"
#include "wire/outcomes.h"

enum {
	DEFAULT_FRAMES = 200000,
	FRAMES_PER_HOST = 250,
};

static const struct table_sizes large = {1, 1024, 16 * NI_COLUMNS, 2048, 2};
static const struct table_sizes small = {1, 24, 6 * NI_COLUMNS, 12, 2};

struct run {
	struct rig rig;
	struct ni_counters expected; /* of the frames that the program finished */
	size_t frames;
	size_t replies;
	size_t longest;
};

static size_t setting(const char *name, size_t fallback)
{
	const char *text = getenv(name);

	return text ? strtoul(text, NULL, 0) : fallback;
}

static void print_frame(const char *title, const struct frame *frame)
{
	print_message("%s:", title);
	for (size_t i = 0; i < frame->size; i++)
		print_message("%s%02x", i % 32 ? " " : "\n  ", frame->bytes[i]);
	print_message("\n");
}

static bool same(const struct frame *a, const struct frame *b)
{
	return a->size == b->size && memcmp(a->bytes, b->bytes, a->size) == 0;
}

static void try_frame(struct run *run, const struct rulebook *book)
{
	struct expectation expected;
	struct frame in, out;
	bool right;
	__u32 action;

	random_frame(&in, &book->node);
	expect(&expected, book, &in, below(100000));
	action = rig_run(&run->rig, &in, &out);
	if (action == XDP_PASS)
		right = same(&in, &out);
	else if (expected.is_ours && ni_is_reply(expected.outcome))
		right = action == XDP_TX && same(&expected.reply, &out);
	else
		right = action == XDP_DROP && expected.is_ours;
	if (!right) {
		print_frame("in", &in);
		print_frame("out", &out);
		print_error("frame %zu: action %u, but the rule book says %s\n", run->frames,
			    action,
			    expected.is_ours ? outcome_name(expected.outcome) : "it is not ours");
	}
	assert_true(right);
	run->frames++;
	if (action != XDP_PASS)
		++*ni_counter(&run->expected, expected.kind, expected.outcome);
	if (action == XDP_TX) {
		run->replies++;
		run->longest = out.size > run->longest ? out.size : run->longest;
	}
}

static void check_counters(struct run *run)
{
	struct ni_counters counted;
	struct error error;

	assert_int_equal(counters_read(run->rig.maps->counters, 0, &counted, &error), 0);
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++) {
		*ni_counter(&counted, kind, NI_PASSED) = 0;
		for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
			assert_int_equal(*ni_counter(&counted, kind, outcome),
					 *ni_counter(&run->expected, kind, outcome));
	}
}

static void try_hook(struct run *run, enum mode mode, const struct table_sizes *capacity,
		     bool icmp4, size_t share)
{
	size_t frames = setting("NIXDP_DIFFERENTIAL_FRAMES", DEFAULT_FRAMES) / share;
	static struct sample sample;

	srandom((unsigned int)(setting("NIXDP_DIFFERENTIAL_SEED", 1) + share));
	*run = (struct run){0};
	rig_open(&run->rig, mode, capacity, icmp4);
	/* The limiters run, but never refuse: the oracle has no clock. */
	limiter_set_rates(&run->rig.limiter, 0, 0);
	run->rig.limiter.own->rates.error.interval = 0;
	run->rig.limiter.own->rates.stranger.interval = 0;
	while (run->frames < frames) {
		const struct rulebook *book = random_host(&sample, icmp4);

		rig_publish(&run->rig, book);
		for (int i = 0; i < FRAMES_PER_HOST; i++)
			try_frame(run, book);
		sample_free(&sample);
	}
	check_counters(run);
	rig_close(&run->rig);
	print_message("%s: %zu frames, %zu replies\n", mode_name(mode), run->frames, run->replies);
}

static void compare(struct run *run, const struct table_sizes *capacity, bool icmp4, size_t share)
{
	struct run tc;

	try_hook(run, MODE_NATIVE, capacity, icmp4, share);
	try_hook(&tc, MODE_TC, capacity, icmp4, share);
	assert_memory_equal(&run->expected, &tc.expected, sizeof(tc.expected));
}

static void both_hooks_agree_with_the_rule_book(void **state)
{
	const struct ni_counters *seen;
	struct run run;

	(void)state;
	compare(&run, &large, true, 1);
	seen = &run.expected;
	assert_true(run.replies > run.frames / 6);
	assert_true(seen->noop.answered && seen->name.answered && seen->ipv6.answered &&
		    seen->ipv4.answered && seen->domain.answered);
	assert_true(seen->name.refused && seen->name.denied && seen->name.malformed &&
		    seen->other.unknown_qtype && seen->qtypes.unknown_qtype && seen->domain.denied);
	assert_true(run.longest > NI_PACKET_MAX - NI_CELL_SIZE);
}

static void ipv4_is_left_alone_by_default(void **state)
{
	struct run run;

	(void)state;
	compare(&run, &large, false, 4);
	assert_true(run.replies > run.frames / 8);
}

static void full_maps_give_no_wrong_answer(void **state)
{
	struct run run;

	(void)state;
	compare(&run, &small, true, 3);
	assert_true(run.replies > run.frames / 20);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(both_hooks_agree_with_the_rule_book),
		cmocka_unit_test(ipv4_is_left_alone_by_default),
		cmocka_unit_test(full_maps_give_no_wrong_answer),
	};

	return cmocka_run_group_tests(tests, NULL, NULL) + test_batches() + test_alignment();
}
