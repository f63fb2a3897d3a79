// SPDX-License-Identifier: MIT
/*
 * One tc program with many links of a random host. Some are published together, and the others are
 * appended, or replace one. Each must answer as if it had the program to itself.
 */
#include "fastpath/capacity.h"
#include "hosts.h"
#include "suites.h"
#include "trial.h"
#include "unit/chance.h"
#include "unit/check.h"

enum {
	STEPS = 10,
	PROBES = 16,
};

static const struct table_sizes ample = {RIG_LINKS, 16384, 128 * NI_COLUMNS, 16384, 2 * STEPS};

static struct trial trial;
static struct host host;
static struct served steps[STEPS];
static struct tables_input inputs[STEPS];
static size_t appended, refused;

/* By entry: what is live, and frames with the verdicts that they got when it had just become so. */
static const struct served *live[RIG_LINKS];
static struct probe {
	struct frame frame;
	__u32 verdict;
} probes[RIG_LINKS][PROBES];

/* The first `published` steps are of different links. The others may be of any. */
static void plan(size_t published)
{
	size_t first = below(HOST_LINKS), shift = below(RIG_LINKS);

	host_init(&host, true);
	for (size_t i = 0; i < STEPS; i++) {
		size_t place = (i < published ? first + i : below(HOST_LINKS)) % HOST_LINKS;

		steps[i].input = host_serve(&host, place, &steps[i].book);
		steps[i].input.entry = (uint32_t)((place + shift) % RIG_LINKS);
		inputs[i] = steps[i].input;
	}
}

static void check_coverage(const struct served *link)
{
	const struct node *node = &link->book.node;
	const struct maps *maps = trial.rig.maps;
	struct tables_coverage expected = {0},
			       coverage = tables_coverage(trial.rig.tables, link->input.entry);

	for (size_t i = 0; i < node->inventory->address_count && !link->input.paused; i++) {
		const struct host_address *entry = &node->inventory->addresses[i];
		const struct ni_address *found =
			tables_find(maps, tables_host(maps, link->input.entry), &entry->address);

		if (node_find(node, &entry->address) == entry)
			++*(found && tables_answers(maps, found->row) ? &expected.cached
								      : &expected.uncached);
	}
	assert_int_equal(coverage.cached, expected.cached);
	assert_int_equal(coverage.uncached, expected.uncached);
}

static void went_live(struct served *link, enum room room)
{
	struct probe *own = probes[link->input.entry];

	check_coverage(link);
	link->room = room;
	live[link->input.entry] = link;
	for (struct probe *probe = own; probe < own + PROBES; probe++) {
		random_frame(&probe->frame, &link->book.node);
		probe->verdict = trial_run(&trial, link, &probe->frame);
	}
}

/* The links take turns, since a CPU remembers the last one. */
static void assert_nothing_changed(void)
{
	for (size_t i = 0; i < PROBES; i++)
		for (size_t entry = 0; entry < RIG_LINKS; entry++)
			if (live[entry])
				assert_int_equal(
					trial_run(&trial, live[entry], &probes[entry][i].frame),
					probes[entry][i].verdict);
}

static enum room room_left(void)
{
	const struct table_sizes *capacity = &trial.rig.part.capacity;
	struct tables_usage usage = tables_usage(trial.rig.tables);

	return capacity_is_outgrown(capacity, &usage.for_host) ? ROOM_FOR_LINKS : ROOM_FOR_HOST;
}

static void append(struct served *link, bool must_fit)
{
	bool use = !one_in(5);
	bool fits = tables_append(trial.rig.tables, &link->input, use);

	assert_true(fits || !must_fit);
	refused += !fits;
	appended += fits && use;
	if (fits && use)
		went_live(link, room_left());
}

/* Publishes other settings, and then stands where a run that had started before that would. */
static void publish_behind_a_reader(void)
{
	struct tables_input others[RIG_LINKS];
	struct rulebook books[RIG_LINKS];
	size_t count = 0;

	for (uint32_t entry = 0; entry < RIG_LINKS; entry++) {
		if (!live[entry])
			continue;
		others[count] = host_serve(
			&host, (size_t)(live[entry]->book.node.link - host.inventory.links),
			&books[count]);
		others[count++].entry = entry;
	}
	tables_publish(trial.rig.tables, others, count);
	while (count--) {
		trial.rig.maps->links[others[count].entry].live ^= 1;
		rulebook_free(&books[count]);
	}
}

/* Leaves too little of one thing, and plenty of the others. */
static struct table_sizes starve(const struct table_sizes *needed)
{
	struct table_sizes sizes = ample;
	uint32_t *const fields[] = {&sizes.slots, &sizes.answers, &sizes.cells, &sizes.policies};
	const uint32_t needs[] = {needed->slots, needed->answers, needed->cells, needed->policies};
	size_t i = below(ARRAY_SIZE(fields));

	*fields[i] = needs[i] > 1 ? 1 + (uint32_t)below(needs[i] - 1) : 1;
	return sizes;
}

static void try_host(enum room room)
{
	size_t published = 1 + below(HOST_LINKS);
	struct tables_usage needed;
	struct table_sizes sizes;

	memset(live, 0, sizeof(live));
	plan(published);
	needed = tables_measure(inputs, room == ROOM_FOR_LINKS ? published : STEPS,
				room == ROOM_FOR_LINKS);
	sizes = room == ROOM_FOR_LINKS ? needed.for_links : needed.for_host;
	if (room == ROOM_SHORT)
		sizes = starve(one_in(2) ? &needed.for_links : &needed.for_host);
	rig_shrink(&trial.rig, &sizes);

	tables_publish(trial.rig.tables, inputs, published);
	for (size_t i = 0; i < published; i++)
		went_live(&steps[i], room);
	for (size_t i = published; i < STEPS; i++)
		append(&steps[i], room == ROOM_FOR_HOST);
	/* What either of them spoils stays spoilt, so one look at a time is enough. */
	if (one_in(2))
		publish_behind_a_reader();
	assert_nothing_changed();

	for (size_t i = 0; i < STEPS; i++)
		rulebook_free(&steps[i].book);
	host_free(&host);
}

static void try_hosts(enum room room, size_t share)
{
	appended = refused = 0;
	trial_open(&trial, MODE_TC, &ample,
		   &(struct program_options){true, true, rig_namespace_cookie()}, share);
	while (trial.frames < trial.wanted)
		try_host(room);
	trial_close(&trial);
}

static void with_the_room_that_was_measured_no_link_misses_anything(void **state)
{
	(void)state;
	try_hosts(ROOM_FOR_HOST, 1);
	assert_true(trial.musts > trial.frames / 10);
	assert_true(appended && trial.bare_replies[0] && trial.bare_replies[1]);
}

static void with_room_for_the_links_alone_they_answer_for_themselves(void **state)
{
	(void)state;
	try_hosts(ROOM_FOR_LINKS, 5);
	assert_true(trial.musts > trial.frames / 30);
}

static void a_lack_of_any_one_thing_gives_no_wrong_answer(void **state)
{
	(void)state;
	try_hosts(ROOM_SHORT, 2);
	assert_true(trial.replies > trial.frames / 30);
	assert_true(appended && refused);
}

int test_links(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(with_the_room_that_was_measured_no_link_misses_anything),
		cmocka_unit_test(with_room_for_the_links_alone_they_answer_for_themselves),
		cmocka_unit_test(a_lack_of_any_one_thing_gives_no_wrong_answer),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
