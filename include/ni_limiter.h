/* SPDX-License-Identifier: MIT */
/*
 * The rate limiter. XDP on every CPU and the control plane run this same code on the same memory,
 * so a limit holds for all of them together.
 *
 * A bucket is one word: the time at which it will be full again. Taking tokens moves that time
 * on, and is refused if it would move further than a burst ahead of the clock. A bucket that
 * refuses is only read, so a flood does not bounce cache lines between CPUs.
 */
#pragma once

#include "ni_ip.h"

enum {
	NI_INTERVAL_SHIFT = 16,
	NI_SOURCES_PER_SET = 2,
	NI_CACHE_LINE = 64,
};

struct ni_rate {
	__u64 interval; /* nanoseconds per token, shifted left by NI_INTERVAL_SHIFT; 0 is no limit
			 */
	__u64 burst_ns;
	__u64 batch; /* how many tokens a CPU takes at once */
};

struct ni_rates {
	struct ni_rate interface;
	struct ni_rate source;
	struct ni_rate error;    /* of error replies */
	struct ni_rate spare;    /* the interface's, with half its burst: what errors may take */
	struct ni_rate stranger; /* of queries passed up from sources that policy refuses */
	__u64 seed;              /* a new one voids the tokens that CPUs hold */
	__u32 source_sets;       /* in ni_limits */
};

struct ni_source {
	__u64 hash;
	__u64 full_at;
};

struct ni_buckets {
	__u64 interface_full_at __attribute__((aligned(NI_CACHE_LINE)));
	__u64 error_full_at __attribute__((aligned(NI_CACHE_LINE)));
};

/* A query that XDP passes up pays once into each. */
struct ni_totals {
	struct ni_buckets replies;
	struct ni_buckets admissions; /* to the control plane */
	/* Admissions of queries to groups from sources that policy refuses. */
	__u64 stranger_groups_full_at __attribute__((aligned(NI_CACHE_LINE)));
};

/* The value of ni_limits: the same, for the sources whose hashes lead here. One cache line. */
struct ni_source_set {
	struct ni_source replies[NI_SOURCES_PER_SET];
	struct ni_source admissions[NI_SOURCES_PER_SET];
};

/* CPUs that race may each overdraw by one take. The debt is kept, so the rate still holds. */
NI_INLINE int ni_take(__u64 *full_at, const struct ni_rate *rate, __u64 tokens, __u64 now)
{
	__u64 cost = tokens * rate->interval >> NI_INTERVAL_SHIFT;
	__u64 seen = *(volatile __u64 *)full_at;

	if (!cost)
		return 1;
	if (seen < now) {
		if (__sync_val_compare_and_swap(full_at, seen, now + cost) == seen)
			return 1;
	} else if (seen + cost > now + rate->burst_ns) {
		return 0;
	}
	__sync_fetch_and_add(full_at, cost);
	return 1;
}

/*
 * A source has two slots to choose from, and takes over one whose bucket is full, which loses
 * nothing. If both are busy it shares the fuller bucket: memory is fixed, and no source ever gets
 * more than its limit by forging others.
 */
NI_INLINE __u64 *ni_source_bucket(struct ni_source *pair, __u64 hash, __u64 now)
{
	struct ni_source *source = &pair[1];

	if (pair[0].hash == hash)
		return &pair[0].full_at;
	if (pair[1].hash == hash)
		return &pair[1].full_at;
	if (pair[0].full_at <= pair[1].full_at)
		source = &pair[0];
	if (source->full_at <= now)
		source->hash = hash;
	return &source->full_at;
}
