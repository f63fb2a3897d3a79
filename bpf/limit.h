/* SPDX-License-Identifier: MIT */
/*
 * Rate limits as the fast path applies them. Under a high limit a CPU takes its tokens in batches,
 * so that most replies touch only that CPU's memory.
 *
 * A batch of the sources' tokens is credit for any source whose hash leads to it. So it needs no
 * address beside it, and the credit for all sources fits in a CPU's first cache.
 *
 * A CPU keeps what is left of a batch in one word, added to the rates' `owner`. So it is worth
 * nothing to another link, or once the rates have changed.
 */
#pragma once

#include "account.h"

NI_INLINE __u64 hash_of(const struct ni_link *link, const struct ni_ip *source)
{
	return ni_ip_hash(source, link->limiter.rates.seed);
}

NI_INLINE bool has_tokens(const struct ni_link *link, __u32 word)
{
	return word - link->limiter.rates.owner - 1 < NI_BATCH_MAX - 1;
}

/* Sources that share a credit also share a set. */
NI_INLINE __u32 *credit_of(struct ni_cpu *cpu, __u64 hash)
{
	return &cpu->credits[ni_slot(hash, NI_SOURCE_SETS)];
}

NI_INLINE struct ni_source_set *set_of(__u64 hash)
{
	return element(&ni_limits, ni_slot(hash, NI_SOURCE_SETS));
}

NI_INLINE struct ni_source_set *spare_of(struct ni_link *link, __u64 hash)
{
	return &link->limiter.spare[ni_slot(hash, NI_SPARE_SETS)];
}

/*
 * Both buckets pay for a batch, so whichever source spends it has paid. That is done only while
 * both are over half full. A source near its limit ends it, and each pays for itself again.
 */
NI_INLINE bool take_batch(struct ni_source *pair, const struct ni_rate *rate, __u64 now)
{
	__u64 half_full = now + rate->burst_ns / 2;

	return rate->batch > 1 && pair[0].full_at <= half_full && pair[1].full_at <= half_full &&
	       ni_take(&pair[0].full_at, rate, rate->batch, now) &&
	       ni_take(&pair[1].full_at, rate, rate->batch, now);
}

NI_INLINE bool pay_for_source(struct ni_link *link, struct ni_cpu *cpu, __u64 hash)
{
	const struct ni_rates *rates = &link->limiter.rates;
	__u32 *credit = credit_of(cpu, hash);
	struct ni_source_set *set;
	struct ni_source *pair;

	if (has_tokens(link, *credit)) {
		--*credit;
		return true;
	}
	set = set_of(hash);
	if (!set)
		return false;
	pair = ni_pair_to_pay(set->replies, spare_of(link, hash)->replies, rates->owner, cpu->now);
	if (!take_batch(pair, &rates->source, cpu->now))
		return ni_take_for_source(pair, hash, &rates->source, cpu->now);
	*credit = rates->owner + rates->source.batch - 1;
	return true;
}

/* Pays for one reply to a source. Returns `outcome`, or the limit that stops it. */
NI_VERIFIED_ONCE int ni_pay(__u64 hash, int outcome)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	struct ni_link *link = this_link();
	__u32 *tokens = cpu && link ? tokens_of(link, cpu) : NULL;
	const struct ni_rates *rates;
	struct ni_buckets *buckets;

	if (!tokens)
		return NI_LIMITED_INTERFACE;
	rates = &link->limiter.rates;
	buckets = &link->limiter.totals.replies;
	if (outcome != NI_ANSWERED && !ni_take(&buckets->error_full_at, &rates->error, 1, cpu->now))
		return NI_LIMITED_ERROR;
	/* The source pays first, so that a flood from one can't drain the interface's bucket. */
	if (!pay_for_source(link, cpu, hash))
		return NI_LIMITED_SOURCE;
	if (outcome != NI_ANSWERED)
		return ni_take(&buckets->interface_full_at, &rates->spare, 1, cpu->now)
			       ? outcome
			       : NI_LIMITED_INTERFACE;
	if (!has_tokens(link, *tokens)) {
		if (!ni_take(&buckets->interface_full_at, &rates->interface, rates->interface.batch,
			     cpu->now))
			return NI_LIMITED_INTERFACE;
		*tokens = rates->owner + rates->interface.batch;
	}
	--*tokens;
	return outcome;
}

/*
 * Drops a query whose answer a limit would stop, and says whether it did. Nothing is paid. A call
 * would be a quarter of what a flood costs.
 */
NI_INLINE bool drop_if_limited(void *ctx, __u32 offset, enum ni_kind kind, __u64 hash, __u64 now)
{
	struct ni_source_set *set = set_of(hash);
	struct ni_link *link = this_link();
	const struct ni_rates *rates;
	enum ni_outcome limit;

	if (!set || !link)
		return false;
	rates = &link->limiter.rates;
	limit = ni_exceeded_limit(
		rates, ni_pair_to_read(set->replies, spare_of(link, hash)->replies, rates->owner),
		hash, &link->limiter.totals.replies.interface_full_at, rates->interface.batch, now);
	if (limit == NI_ANSWERED)
		return false;
	account(ctx, offset, kind, limit);
	return true;
}

/*
 * Whether a query may go up to the control plane, which could not answer more than this anyway.
 * Sources that policy denies pay into buckets of their own, so they can't crowd out the allowed
 * ones. That for groups is not small: a macvlan above us may want those, under its own policy.
 */
NI_VERIFIED_ONCE int ni_admit(__u64 hash, int allowed, int link_group, __u64 now)
{
	struct ni_source_set *set = set_of(hash);
	struct ni_link *link = this_link();
	const struct ni_rates *rates;
	struct ni_totals *totals;
	__u64 *total;

	if (!set || !link)
		return true;
	rates = &link->limiter.rates;
	totals = &link->limiter.totals;
	if (!allowed && !link_group)
		return ni_take(&totals->admissions.error_full_at, &rates->stranger, 1, now);
	total = allowed ? &totals->admissions.interface_full_at : &totals->stranger_groups_full_at;
	return ni_has_tokens(total, &rates->interface, 1, now) &&
	       ni_take_for_source(ni_pair_to_pay(set->admissions, spare_of(link, hash)->admissions,
						 rates->owner, now),
				  hash, &rates->source, now) &&
	       ni_take(total, &rates->interface, 1, now);
}
