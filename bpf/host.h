/* SPDX-License-Identifier: MIT */
/* Looking things up in the state that the control plane has published. */
#pragma once

#include "parse.h"

/*
 * The host's address is computed from `live`, and every index into a table from the host. That
 * keeps the loads in order on any CPU. A branch would not: arm64 may load ahead of one.
 */
NI_INLINE const struct ni_host *live_host(void)
{
	__u64 live = *(volatile __u32 *)&state.live & 1;
	const struct ni_host *host;

	/* Or the compiler may make a branch of it. */
	barrier_var(live);
	host = &state.hosts[live];
	/* Or the compiler works the address out again at each use. */
	barrier_var(host);
	return host;
}

NI_VERIFIED_ONCE int ni_discard_tokens(void)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);

	if (!cpu)
		return 0;
	cpu->seed = state.rates.seed;
	cpu->interface_tokens = 0;
	/* Without volatile, this becomes a call of memset(), which BPF lacks. */
#pragma unroll 16
	for (__u32 i = 0; i < sizeof(cpu->credits) / sizeof(word64); i++)
		((volatile word64 *)cpu->credits)[i] = 0;
	return 0;
}

/* A lease that ends too far ahead is invalid too: it came from a clock other than ours. */
NI_OUT_OF_LINE bool check_lease(struct ni_cpu *cpu)
{
	__u64 jiffies = bpf_jiffies64();

	cpu->now = bpf_ktime_get_coarse_ns();
	if (state.lease_end - cpu->now > NI_LEASE_NS + NI_LEASE_NS / 4)
		return false;
	cpu->jiffies = jiffies;
	if (unlikely(cpu->seed != state.rates.seed))
		ni_discard_tokens();
	return true;
}

/* Reading jiffies is one load. The clock is a call, and moves no more often than they do. */
NI_INLINE bool lease_holds(struct ni_cpu *cpu)
{
	return likely(cpu->jiffies == bpf_jiffies64()) || check_lease(cpu);
}

NI_INLINE const struct ni_address *slot_for(const struct ni_host *host, const struct ni_ip *ip,
					    const int choice)
{
	__u32 slot = ni_slot(ni_ip_hash(ip, host->seeds[choice]), host->addresses.count);

	return element(&ni_addresses, host->addresses.first + slot);
}

NI_INLINE const struct ni_address *probe(const struct ni_host *host, const struct ni_ip *ip,
					 const int choice, const __u32 flags)
{
	const struct ni_address *entry = slot_for(host, ip, choice);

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

/* An address goes to its second slot only if the first is taken, and no slot is ever emptied. */
NI_INLINE bool may_be_listed(const struct ni_host *host, const struct ni_ip *ip)
{
	const struct ni_address *entry = slot_for(host, ip, 0);

	return !entry || entry->flags;
}
