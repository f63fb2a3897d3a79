/* SPDX-License-Identifier: MIT */
/* Looking things up in the state that the control plane has published. */
#pragma once

#include "parse.h"

NI_INLINE const struct ni_host *live_host(void)
{
	/* A branch is predicted, while an index would hold up every load that follows. */
	const struct ni_host *host =
		*(volatile __u32 *)&state.live ? &state.hosts[1] : &state.hosts[0];

	/* Or the compiler works the address out again at each use. */
	barrier_var(host);
	return host;
}

/* A lease that ends too far ahead is void too: it came from a clock other than ours. */
NI_OUT_OF_LINE bool check_lease(struct ni_cpu *cpu)
{
	__u64 jiffies = bpf_jiffies64();

	cpu->now = bpf_ktime_get_coarse_ns();
	if (state.lease_end - cpu->now > NI_LEASE_NS + NI_LEASE_NS / 4)
		return false;
	cpu->jiffies = jiffies;
	if (unlikely(cpu->seed != state.rates.seed)) {
		cpu->seed = state.rates.seed;
		cpu->interface_tokens = 0;
#pragma unroll
		for (int i = 0; i < CREDIT_SLOTS; i++)
			cpu->credits[i].tokens = 0;
	}
	return true;
}

/* Reading jiffies is one load. The clock is a call, and moves no more often than they do. */
NI_INLINE bool lease_holds(struct ni_cpu *cpu)
{
	return likely(cpu->jiffies == bpf_jiffies64()) || check_lease(cpu);
}

NI_INLINE const struct ni_address *probe(const struct ni_host *host, const struct ni_ip *ip,
					 const int choice, const __u32 flags)
{
	__u32 slot = ni_slot(ni_ip_hash(ip, host->seeds[choice]), host->addresses.count);
	const struct ni_address *entry = element(&ni_addresses, host->addresses.first + slot);

	if (likely(entry && ni_ip_equal(as_ip(entry->address), ip) &&
		   (entry->flags & (flags | NI_ADDRESS_IPV4)) == flags))
		return entry;
	return NULL;
}

/* Returns the address's entry if it is of the family meant and has every flag in `flags`. */
NI_INLINE const struct ni_address *find_address(const struct ni_host *host, const struct ni_ip *ip,
						const __u32 flags)
{
	const struct ni_address *entry = probe(host, ip, 0, flags);

	return likely(entry) ? entry : probe(host, ip, 1, flags);
}

enum {
	RULES_PER_BLOCK = 8,
	RULES_UNDECIDED = 2, /* beside false and true */
};

NI_INLINE int match_block(__u32 start, __u32 count, __u64 first, __u64 second)
{
	/* Returning from within the loop makes code that the verifier of Linux 6.1 misreads. */
	int allow = RULES_UNDECIDED;

	barrier_var(allow);
#pragma nounroll
	for (__u32 i = 0; i < RULES_PER_BLOCK; i++) {
		const struct ni_rule *rule = element(&ni_policy, start + i);

		if (!rule || i >= count)
			break;
		if ((first & as_ip(rule->mask)->first) == as_ip(rule->prefix)->first &&
		    (second & as_ip(rule->mask)->second) == as_ip(rule->prefix)->second) {
			allow = (int)rule->allow;
			break;
		}
	}
	return allow;
}

NI_VERIFIED_ONCE int ni_match_block(__u32 start, __u32 count, __u64 first, __u64 second)
{
	return match_block(start, count, first, second);
}

/* In blocks, since the verifier would walk every turn of one loop over all rules. */
NI_VERIFIED_ONCE int ni_match_rules(__u32 start, __u32 count, __u64 first, __u64 second)
{
	int allow = match_block(start, count, first, second);

#pragma nounroll
	for (__u32 done = RULES_PER_BLOCK;
	     allow == RULES_UNDECIDED && done < NI_RULES_MAX && done < count;
	     done += RULES_PER_BLOCK)
		allow = ni_match_block(start + done, count - done, first, second);
	return allow == true;
}

NI_INLINE bool is_welcome(const struct ni_range *rules, const struct ni_ip *source)
{
	return ni_match_rules(rules->first, rules->count, source->first, source->second);
}
