/* SPDX-License-Identifier: MIT */
/*
 * The rate limiter. XDP on every CPU and the control plane run this same code on the same memory,
 * so a limit holds for all of them together.
 *
 * A bucket is one word: the time at which it will be full again. Taking tokens moves that time
 * on, and is refused if it would move further than a burst ahead of the clock. A bucket that
 * refuses is only read, so a flood does not bounce cache lines between CPUs.
 *
 * Links share the sets that hold the sources' buckets. A set belongs to one link at a time, and
 * changes hands only when it has no debt. A link that can't have it uses a spare set of its own.
 * So no link's sources inherit another's debts, or lose their own.
 */
#pragma once

#include "ni_ip.h"
#include "ni_outcomes.h"

enum {
	NI_INTERVAL_SHIFT = 16,
	NI_SOURCES_PER_SET = 2,
	NI_SOURCE_SETS = 2048,
	NI_SPARE_SETS = 64,
	NI_BATCH_MAX = 256,
	NI_CACHE_LINE = 64,
};

struct ni_rate {
	__u64 interval; /* nanoseconds per token << NI_INTERVAL_SHIFT; 0 is no limit */
	__u64 burst_ns;
	__u64 batch; /* how many tokens a CPU takes at once */
};

struct ni_rates {
	struct ni_rate interface;
	struct ni_rate source;
	struct ni_rate error;    /* of error replies */
	struct ni_rate spare;    /* the interface's, with half its burst: what errors may take */
	struct ni_rate stranger; /* of queries passed up from sources that policy denies */
	__u64 seed;
	/* Marks the link's sets and its tokens on each CPU. A multiple of NI_BATCH_MAX, and not 0.
	 */
	__u32 owner;
};

struct ni_source {
	__u32 hash;
	__u32 owner; /* of a pair, in its first bucket */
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
	/* Admissions of queries to groups from sources that policy denies. */
	__u64 stranger_groups_full_at __attribute__((aligned(NI_CACHE_LINE)));
};

/* The value of ni_limits: the same, for the sources whose hashes lead here. One cache line. */
struct ni_source_set {
	struct ni_source replies[NI_SOURCES_PER_SET];
	struct ni_source admissions[NI_SOURCES_PER_SET];
};

/* All that one link has to itself. */
struct ni_limiter {
	struct ni_rates rates;
	struct ni_totals totals;
	struct ni_source_set spare[NI_SPARE_SETS];
};

NI_INLINE __u64 ni_cost(const struct ni_rate *rate, __u64 tokens)
{
	return tokens * rate->interval >> NI_INTERVAL_SHIFT;
}

NI_INLINE int ni_has_tokens(const __u64 *full_at, const struct ni_rate *rate, __u64 tokens,
			    __u64 now)
{
	return !rate->interval ||
	       *(const volatile __u64 *)full_at + ni_cost(rate, tokens) <= now + rate->burst_ns;
}

/* CPUs that race may each overdraw by one take. The debt is kept, so the rate still holds. */
NI_INLINE int ni_take(__u64 *full_at, const struct ni_rate *rate, __u64 tokens, __u64 now)
{
	__u64 cost = ni_cost(rate, tokens);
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

/* The pair of buckets that shows a link's debts, of a shared set's and the spare set's. */
NI_INLINE struct ni_source *ni_pair_to_read(struct ni_source *shared, struct ni_source *spare,
					    __u32 owner)
{
	return shared->owner == owner ? shared : spare;
}

/* The pair to pay into. The debts come along from the spare one, so no source gains by a move. */
NI_INLINE struct ni_source *ni_pair_to_pay(struct ni_source *shared, struct ni_source *spare,
					   __u32 owner, __u64 now)
{
	if (shared->owner == owner)
		return shared;
	if (shared[0].full_at > now || shared[1].full_at > now)
		return spare;
	shared[1] = spare[1];
	shared[0] = (struct ni_source){spare[0].hash, owner, spare[0].full_at};
	return shared;
}

/*
 * A source has two buckets to choose from. If neither is its own it takes over the fuller one, debt
 * and all. So a source without a bucket never owes more than either does: memory is fixed, and yet
 * none gets more than its limit by forging others.
 */
NI_INLINE struct ni_source *ni_source_in(struct ni_source *pair, __u64 hash)
{
	if (pair[0].hash == (__u32)hash)
		return &pair[0];
	if (pair[1].hash == (__u32)hash)
		return &pair[1];
	return pair[0].full_at <= pair[1].full_at ? &pair[0] : &pair[1];
}

NI_INLINE int ni_take_for_source(struct ni_source *pair, __u64 hash, const struct ni_rate *rate,
				 __u64 now)
{
	struct ni_source *source;

	if (!rate->interval)
		return 1;
	source = ni_source_in(pair, hash);
	if (!ni_take(&source->full_at, rate, 1, now))
		return 0;
	source->hash = (__u32)hash;
	return 1;
}

/*
 * The limit that would stop an answer, or else NI_ANSWERED. With this check before paying, a flood
 * from forged sources only reads, and drains no source's bucket for replies that are not sent.
 */
NI_INLINE enum ni_outcome ni_exceeded_limit(const struct ni_rates *rates, struct ni_source *pair,
					    __u64 hash, const __u64 *interface_full_at,
					    __u64 interface_tokens, __u64 now)
{
	/* Which bucket is the source's can't be predicted, and seldom matters. */
	if ((!ni_has_tokens(&pair[0].full_at, &rates->source, 1, now) ||
	     !ni_has_tokens(&pair[1].full_at, &rates->source, 1, now)) &&
	    !ni_has_tokens(&ni_source_in(pair, hash)->full_at, &rates->source, 1, now))
		return NI_LIMITED_SOURCE;
	return ni_has_tokens(interface_full_at, &rates->interface, interface_tokens, now)
		       ? NI_ANSWERED
		       : NI_LIMITED_INTERFACE;
}
