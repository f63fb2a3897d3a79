// SPDX-License-Identifier: MIT
#include "worker/bypass.h"

#include "base/clock.h"
#include "fastpath/counters.h"

enum {
	SETTLING_MS = 250,
};

static uint64_t count_seen(int counters)
{
	struct ni_counters each;
	uint64_t total = 0;

	if (counters_read(counters, &each, IGNORE_ERROR))
		return 0;
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
			total += *ni_counter(&each, kind, outcome);
	return total;
}

void bypass_watch(struct bypass *bypass, int counters)
{
	*bypass = (struct bypass){
		.watching = true, .counters = counters, .seen = count_seen(counters)};
}

void bypass_note_query(struct bypass *bypass)
{
	if (bypass->watching && !bypass->arrived)
		bypass->arrived = clock_ms() >= bypass->settled_ms;
}

void bypass_check(struct bypass *bypass)
{
	uint64_t seen = bypass->watching ? count_seen(bypass->counters) : 0;

	if (seen != bypass->seen) {
		bypass->seen = seen;
		bypass->settled_ms = clock_ms() + SETTLING_MS;
		bypass->arrived = false;
	}
	bypass->suspected = bypass->arrived;
}
