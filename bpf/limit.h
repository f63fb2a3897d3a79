/* SPDX-License-Identifier: MIT */
/*
 * Rate limits as the fast path applies them. Under a high limit a CPU takes its tokens in batches,
 * so that most replies touch only that CPU's memory. A batch is at most a ten-thousandth of a
 * second's worth, which bounds the error.
 */
#pragma once

#include "host.h"

/* A source keeps its unspent credit for this long before another may have the slot. */
#define CREDIT_HOLD_NS 100000000ULL

/* The credit slot is a cache, so a collision costs time only, and a weak hash will do. */
NI_INLINE struct ni_credit *credit_of(struct ni_cpu *cpu, const struct ni_ip *source)
{
	struct ni_credit *credit = &cpu->credits[bpf_be64_to_cpu(source->second) % CREDIT_SLOTS];

	barrier_var(credit);
	return credit;
}

NI_INLINE bool spend_credit(struct ni_cpu *cpu, const struct ni_ip *source)
{
	struct ni_credit *credit = credit_of(cpu, source);

	if (unlikely(!credit->tokens || !ni_ip_equal(&credit->source, source)))
		return false;
	credit->tokens--;
	return true;
}

NI_INLINE bool take_from_source(const struct ni_ip *source, __u64 tokens, __u64 now,
				const bool admission)
{
	const struct ni_rates *rates = &state.rates;
	struct ni_source_set *set;
	__u64 hash;

	if (!rates->source.interval)
		return true;
	hash = ni_ip_hash(source, rates->seed);
	set = element(&ni_limits, ni_slot(hash, rates->source_sets));
	return set &&
	       ni_take(ni_source_bucket(admission ? set->admissions : set->replies, hash, now),
		       &rates->source, tokens, now);
}

NI_INLINE bool take_for_source(struct ni_cpu *cpu, const struct ni_ip *source)
{
	struct ni_credit *credit = credit_of(cpu, source);
	const struct ni_rates *rates = &state.rates;
	bool slot_is_free = !credit->tokens || cpu->now - credit->taken_at > CREDIT_HOLD_NS;

	if (!take_from_source(source, slot_is_free ? rates->source.batch : 1, cpu->now, false))
		return false;
	if (slot_is_free)
		*credit = (struct ni_credit){*source, rates->source.batch - 1, cpu->now};
	return true;
}

/* Pays for one reply to a source. Returns `outcome`, or the limit that stops it. */
NI_VERIFIED_ONCE int ni_pay(__u64 first, __u64 second, int outcome)
{
	const struct ni_rates *rates = &state.rates;
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	const struct ni_ip source = {first, second};

	if (!cpu)
		return NI_LIMITED_INTERFACE;
	if (outcome != NI_ANSWERED &&
	    !ni_take(&state.totals.replies.error_full_at, &rates->error, 1, cpu->now))
		return NI_LIMITED_ERROR;
	/* The source pays first, so that a flood from one can't drain the interface's bucket. */
	if (!spend_credit(cpu, &source) && !take_for_source(cpu, &source))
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
NI_INLINE bool pay_from_credit(struct ni_cpu *cpu, const struct ni_ip *source)
{
	__u64 tokens = cpu->interface_tokens;

	if (unlikely(!tokens || !spend_credit(cpu, source)))
		return false;
	cpu->interface_tokens = tokens - 1;
	return true;
}

/*
 * Whether a query may go up to the control plane, which could not answer more than this anyway.
 * Sources that policy refuses pay into buckets of their own, so they can't crowd out the welcome
 * ones. That for groups is not small: a macvlan above us may want those, under its own policy.
 */
NI_VERIFIED_ONCE int ni_admit(__u64 first, __u64 second, int welcome, int link_group, __u64 now)
{
	const struct ni_rates *rates = &state.rates;
	const struct ni_ip source = {first, second};

	if (!welcome && !link_group)
		return ni_take(&state.totals.admissions.error_full_at, &rates->stranger, 1, now);
	if (!take_from_source(&source, 1, now, true))
		return false;
	if (!welcome)
		return ni_take(&state.totals.stranger_groups_full_at, &rates->interface, 1, now);
	return ni_take(&state.totals.admissions.interface_full_at, &rates->interface, 1, now);
}
