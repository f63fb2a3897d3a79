// SPDX-License-Identifier: MIT
#include "sources.h"

#include <sys/param.h>

#include "base/memory.h"
#include "base/random.h"

enum {
	PREFIX_LENGTH = 32 * LAST_WORD,
	/* The order repeats no sooner, or the target's CPU would learn its branches. */
	TURNS_LEAST = 1 << 18,
};

/* Number 0 is the plan's own source. If the target is in the way, they start after it. */
static struct made_up make_up(const struct plan *plan)
{
	struct made_up made_up = {.first = 1, .count = plan->sources};
	const uint32_t *target = plan->target.address.in6.s6_addr32;

	memcpy(made_up.base, &plan->source.address.in6, sizeof(made_up.base));
	if (is_made_up(&made_up, target))
		made_up.first = number_of(&made_up, target[LAST_WORD]) + 1;
	return made_up;
}

static struct turn turn_of(const struct plan *plan, uint32_t last_word)
{
	struct turn turn = {.last_word = last_word};
	struct plan single = *plan;
	struct frame frame;

	single.source.address.in6.s6_addr32[LAST_WORD] = last_word;
	frame = plan_frame(&single);
	memcpy(&turn.checksum, frame.bytes + frame.checksum_offset, sizeof(turn.checksum));
	return turn;
}

static void shuffle(struct turn *turns, uint32_t count)
{
	for (; count > 1; count--) {
		struct turn *chosen = &turns[random_below(count)], last = turns[count - 1];

		turns[count - 1] = *chosen;
		*chosen = last;
	}
}

/* Each round has every source once. Drawing them one by one would leave some out. */
struct sources sources_make(const struct plan *plan)
{
	uint32_t count = plan->sources;
	struct sources sources = {0};

	if (count == 1)
		return sources;
	sources.made_up = make_up(plan);
	sources.turn_count = roundup(MIN(plan->count, TURNS_LEAST), count);
	sources.turns = allocate(sources.turn_count, sizeof(*sources.turns));
	for (uint32_t i = 0; i < count; i++)
		sources.turns[i] =
			turn_of(plan, last_word_of(&sources.made_up, sources.made_up.first + i));
	for (uint32_t i = count; i < sources.turn_count; i++)
		sources.turns[i] = sources.turns[i - count];
	for (uint32_t i = 0; i < sources.turn_count; i += count)
		shuffle(sources.turns + i, count);
	return sources;
}

struct prefix sources_prefix(const struct plan *plan)
{
	return prefix_around(&plan->source.address, PREFIX_LENGTH);
}
