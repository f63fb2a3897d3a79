// SPDX-License-Identifier: MIT
#include "trial.h"

#include <string.h>

#include "unit/chance.h"
#include "unit/check.h"
#include "wire/outcomes.h"

enum {
	DEFAULT_FRAMES = 200000,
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

__u32 trial_run(struct trial *trial, const struct served *link, const struct frame *in)
{
	struct expectation expected;
	struct frame out;
	__u32 action = rig_run(&trial->rig, link->input.entry, in, &out);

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
