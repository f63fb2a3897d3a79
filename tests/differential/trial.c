// SPDX-License-Identifier: MIT
#include "trial.h"

#include <string.h>

#include "unit/chance.h"
#include "unit/check.h"
#include "wire/outcomes.h"

enum {
	DEFAULT_FRAMES = 200000,
	TAGGED_SHARE = 7,
	PRIORITY_SHIFT = 12,
	VLAN_ID_MAX = 4095,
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

void trial_open(struct trial *trial, enum mode mode, const struct table_sizes *capacity,
		const struct program_options *options, size_t share)
{
	srandom((unsigned int)(setting("NIXDP_DIFFERENTIAL_SEED", 1) + share));
	*trial = (struct trial){.wanted = setting("NIXDP_DIFFERENTIAL_FRAMES", DEFAULT_FRAMES) /
					  share};
	rig_open(&trial->rig, mode, capacity, options);
}

static bool is_right(const struct served *link, const struct expectation *expected, __u32 action,
		     const struct frame *in, const struct frame *out)
{
	if (action == XDP_PASS)
		return same(in, out) &&
		       (link->input.paused || link->room < expected->finished_with);
	if (link->input.paused || !expected->is_ours)
		return false;
	if (!ni_is_reply(expected->outcome))
		return action == XDP_DROP;
	return action == XDP_TX && same(&expected->reply, out) &&
	       link->room < expected->forgery_seen_with;
}

static void assert_passes(const struct trial *trial, uint32_t entry, const struct frame *in)
{
	struct frame out;

	assert_int_equal(rig_run(&trial->rig, entry, in, &out), XDP_PASS);
	assert_true(same(in, &out));
}

/*
 * At the XDP hook some frames get a tag of VLAN 0, which must change nothing. This draws no random
 * number, so that both hooks get the same frames. The wire tests have the tags of the tc hook.
 */
static __u32 run(const struct trial *trial, const struct served *link, const struct frame *in,
		 struct frame *out)
{
	const struct node *node = &link->book.node;
	uint16_t type = trial->frames % 2 ? ETH_P_8021Q : ETH_P_8021AD;
	uint16_t tag = (uint16_t)(trial->frames << PRIORITY_SHIFT);
	uint32_t entry = link->input.entry;
	struct frame tagged = *in;
	__u32 action;

	if (trial->rig.mode == MODE_TC || trial->frames % TAGGED_SHARE)
		return rig_run(&trial->rig, entry, in, out);
	frame_add_tag(&tagged, type, (uint16_t)(tag + 1 + trial->frames % VLAN_ID_MAX));
	assert_passes(trial, entry, &tagged);
	tagged = *in;
	frame_add_tag(&tagged, type, tag);
	for (size_t i = 0; i < node->inventory->link_count; i++) {
		if (node->inventory->links[i].parent == node->link->index) {
			assert_passes(trial, entry, &tagged);
			return rig_run(&trial->rig, entry, in, out);
		}
	}
	action = rig_run(&trial->rig, entry, &tagged, out);
	if (action == XDP_PASS) {
		assert_true(same(&tagged, out));
		*out = *in;
	}
	return action;
}

__u32 trial_run(struct trial *trial, const struct served *link, const struct frame *in)
{
	struct expectation expected;
	struct frame out;
	__u32 action = run(trial, link, in, &out);

	expect(&expected, &link->book, in, below(100000));
	if (!is_right(link, &expected, action, in, &out)) {
		print_frame("in", in);
		print_frame("out", &out);
		print_error("frame %zu on link %d: action %u, but the rule book says %s\n",
			    trial->frames, link->book.node.link->index, action,
			    expected.is_ours ? outcome_name(expected.outcome) : "it is not ours");
		_fail(__FILE__, __LINE__);
	}
	trial->frames++;
	/* In full maps, whether a forged source is noticed depends on the tables' seeds. */
	if (expected.forgery_seen_with == ROOM_NEVER)
		trial->verdicts = trial->verdicts * 31 + action;
	trial->musts += !link->input.paused && link->room >= expected.finished_with;
	if (action != XDP_PASS)
		++*ni_counter(&trial->finished[link->input.entry], expected.kind, expected.outcome);
	if (action == XDP_TX) {
		trial->replies++;
		trial->bare_replies[expected.kind == NI_KIND_DOMAIN] += in->bare;
		trial->longest = out.size > trial->longest ? out.size : trial->longest;
	}
	return action;
}

void trial_close(struct trial *trial)
{
	for (uint32_t entry = 0; entry < trial->rig.maps->capacity.links; entry++) {
		struct ni_counters counted = rig_counters(&trial->rig, entry);

		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			*ni_counter(&counted, kind, NI_PASSED) = 0;
		assert_memory_equal(&counted, &trial->finished[entry], sizeof(counted));
	}
	rig_close(&trial->rig);
	print_message("%s: %zu frames, %zu that had to be finished, %zu replies\n",
		      mode_name(trial->rig.mode), trial->frames, trial->musts, trial->replies);
}
