/* SPDX-License-Identifier: MIT */
/*
 * Rate limits as the fast path applies them. Under a high limit a CPU takes its tokens in batches,
 * so that most replies touch only that CPU's memory.
 *
 * A batch of the sources' tokens is credit for any source whose hash leads to it. So it needs no
 * address beside it, and the credit for all sources fits in a CPU's first cache.
 */
#pragma once

#include "account.h"

NI_INLINE __u64 hash_of(const struct ni_ip *source)
{
	return ni_ip_hash(source, state.rates.seed);
}

/* The number of sets divides that of the credits, so sources that share one also share a set. */
NI_INLINE __u8 *credit_of(struct ni_cpu *cpu, __u64 hash)
{
	return &cpu->credits[ni_slot(hash, NI_SOURCE_SETS_MAX)];
}

NI_INLINE struct ni_source_set *set_of(__u64 hash)
{
	return element(&ni_limits, ni_slot(hash, state.rates.source_sets));
}

/*
 * Both buckets pay for a batch, so whichever source spends it has paid. That is done only while
 * both are over half full. A source near its limit ends it, and each pays for itself again.
 */
NI_INLINE bool take_batch(struct ni_source *pair, __u64 now)
{
	const struct ni_rate *rate = &state.rates.source;
	__u64 half_full = now + rate->burst_ns / 2;

	return rate->batch > 1 && pair[0].full_at <= half_full && pair[1].full_at <= half_full &&
	       ni_take(&pair[0].full_at, rate, rate->batch, now) &&
	       ni_take(&pair[1].full_at, rate, rate->batch, now);
}

NI_INLINE bool pay_for_source(struct ni_cpu *cpu, __u64 hash)
{
	__u8 *credit = credit_of(cpu, hash);
	struct ni_source_set *set;

	if (*credit) {
		--*credit;
		return true;
	}
	set = set_of(hash);
	if (!set)
		return false;
	if (!take_batch(set->replies, cpu->now))
		return ni_take_for_source(set->replies, hash, &state.rates.source, cpu->now);
	*credit = state.rates.source.batch - 1;
	return true;
}

/* Pays for one reply to a source. Returns `outcome`, or the limit that stops it. */
NI_VERIFIED_ONCE int ni_pay(__u64 hash, int outcome)
{
	const struct ni_rates *rates = &state.rates;
	struct ni_cpu *cpu = element(&ni_cpu, 0);

	if (!cpu)
		return NI_LIMITED_INTERFACE;
	if (outcome != NI_ANSWERED &&
	    !ni_take(&state.totals.replies.error_full_at, &rates->error, 1, cpu->now))
		return NI_LIMITED_ERROR;
	/* The source pays first, so that a flood from one can't drain the interface's bucket. */
	if (!pay_for_source(cpu, hash))
		return NI_LIMITED_SOURCE;
	if (outcome != NI_ANSWERED)
		return ni_take(&state.totals.replies.interface_full_at, &rates->spare, 1, cpu->now)
			       ? outcome
			       : NI_LIMITED_INTERFACE;
	if (!cpu->interface_tokens) {
		if (!ni_take(&state.totals.replies.interface_full_at, &rates->interface,
			     rates->interface.batch, cpu->now))
			return NI_LIMITED_INTERFACE;
		cpu->interface_tokens = rates->interface.batch;
	}
	cpu->interface_tokens--;
	return outcome;
}

/* Pays for a successful reply from the CPU's own tokens, if it has them. Else ni_pay() must. */
NI_INLINE bool pay_from_credit(struct ni_cpu *cpu, __u64 hash)
{
	__u64 tokens = cpu->interface_tokens;
	__u8 *credit = credit_of(cpu, hash);

	if (unlikely(!tokens || !*credit))
		return false;
	--*credit;
	cpu->interface_tokens = tokens - 1;
	return true;
}

/* Drops a query whose answer a limit would stop, and says whether it did. Nothing is paid. */
NI_VERIFIED_ONCE int ni_drop_if_limited(hook_context *ctx, __u32 offset, enum ni_kind kind,
					__u64 hash, __u64 now)
{
	struct ni_source_set *set = set_of(hash);
	enum ni_outcome limit;

	if (!set)
		return false;
	limit = ni_exceeded_limit(&state.rates, set->replies, hash,
				  &state.totals.replies.interface_full_at,
				  state.rates.interface.batch, now);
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
	__u64 *total = allowed ? &state.totals.admissions.interface_full_at
			       : &state.totals.stranger_groups_full_at;
	const struct ni_rates *rates = &state.rates;
	struct ni_source_set *set = set_of(hash);

	if (!allowed && !link_group)
		return ni_take(&state.totals.admissions.error_full_at, &rates->stranger, 1, now);
	return set && ni_has_tokens(total, &rates->interface, 1, now) &&
	       ni_take_for_source(set->admissions, hash, &rates->source, now) &&
	       ni_take(total, &rates->interface, 1, now);
}
