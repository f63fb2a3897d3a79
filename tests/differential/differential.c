// SPDX-License-Identifier: MIT
/*
 * Runs the real program of each hook on random frames for random hosts. Each has one link here, and
 * the two must finish the same queries.
 *
 * NIXDP_DIFFERENTIAL_SEED and NIXDP_DIFFERENTIAL_FRAMES change the run.
 */
#include "hosts.h"
#include "suites.h"
#include "trial.h"
#include "unit/chance.h"
#include "unit/check.h"

enum {
	FRAMES_PER_HOST = 250,
};

static const struct table_sizes large = {1, 1024, 16 * NI_COLUMNS, 4096, 2};
static const struct table_sizes small = {1, 24, 6 * NI_COLUMNS, 12, 2};

static void try_host(struct trial *trial, bool icmp4, enum room room)
{
	static struct host host;
	struct served link = {.room = room};
	struct frame in;
	size_t place;

	host_init(&host, icmp4);
	do
		place = below(HOST_LINKS);
	while (!host.inventory.links[place].ethernet);
	link.input = host_serve(&host, place, &link.book);
	tables_publish(trial->rig.tables, &link.input, 1);
	for (int i = 0; i < FRAMES_PER_HOST; i++) {
		random_frame(&in, &link.book.node);
		trial_run(trial, &link, &in);
	}
	rulebook_free(&link.book);
	host_free(&host);
}

static void try_hook(struct trial *trial, enum mode mode, const struct table_sizes *capacity,
		     bool icmp4, size_t share)
{
	trial_open(trial, mode, capacity, &(struct program_options){.icmp4 = icmp4}, share);
	while (trial->frames < trial->wanted)
		try_host(trial, icmp4, capacity == &large ? ROOM_FOR_HOST : ROOM_SHORT);
	trial_close(trial);
}

static void compare(struct trial *trial, const struct table_sizes *capacity, bool icmp4,
		    size_t share)
{
	struct trial tc;

	try_hook(trial, MODE_NATIVE, capacity, icmp4, share);
	try_hook(&tc, MODE_TC, capacity, icmp4, share);
	assert_int_equal(trial->verdicts, tc.verdicts);
}

static void both_hooks_agree_with_the_rule_book(void **state)
{
	const struct ni_counters *seen;
	struct trial trial;

	(void)state;
	compare(&trial, &large, true, 2);
	seen = trial.finished;
	assert_true(trial.replies > trial.frames / 10);
	assert_true(seen->noop.answered && seen->name.answered && seen->ipv6.answered &&
		    seen->ipv4.answered && seen->domain.answered);
	assert_true(seen->name.refused && seen->name.denied && seen->name.malformed &&
		    seen->other.unknown_qtype && seen->qtypes.unknown_qtype && seen->domain.denied);
	assert_true(trial.longest > NI_PACKET_MAX - NI_CELL_SIZE);
}

static void ipv4_is_left_alone_by_default(void **state)
{
	struct trial trial;

	(void)state;
	compare(&trial, &large, false, 8);
	assert_true(trial.replies > trial.frames / 12);
}

static void full_maps_give_no_wrong_answer(void **state)
{
	struct trial trial;

	(void)state;
	compare(&trial, &small, true, 6);
	assert_true(trial.replies > trial.frames / 20);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(both_hooks_agree_with_the_rule_book),
		cmocka_unit_test(ipv4_is_left_alone_by_default),
		cmocka_unit_test(full_maps_give_no_wrong_answer),
	};

	return cmocka_run_group_tests(tests, rig_enter_network, NULL) + test_links() +
	       test_batches() + test_entries() + test_alignment();
}
