/* SPDX-License-Identifier: MIT */
/* Looking things up in the state that the control plane has published. */
#pragma once

#include "parse.h"

/*
 * The host's address is computed from `live`, and every index into a table from the host. That
 * keeps the loads in order on any CPU. A branch would not: arm64 may load ahead of one.
 */
NI_INLINE const struct ni_host *live_host(const struct ni_link *link)
{
	__u64 live = *(const volatile __u32 *)&link->live & 1;
	const struct ni_host *host;

	/* Or the compiler may make a branch of it. */
	barrier_var(live);
	host = &link->hosts[live];
	/* Or the compiler works the address out again at each use. */
	barrier_var(host);
	return host;
}

/* A lease that ends too far ahead is invalid too: it came from a clock other than ours. */
NI_OUT_OF_LINE bool check_lease(struct ni_cpu *cpu)
{
	const struct ni_link *link = this_link();
	__u64 jiffies = bpf_jiffies64();

	cpu->now = bpf_ktime_get_coarse_ns();
	if (!link || link->lease_end - cpu->now > NI_LEASE_NS + NI_LEASE_NS / 4)
		return false;
	cpu->jiffies = jiffies;

	return true;
}

/* Reading jiffies is one load. The clock is a call, and moves no more often than they do. */
NI_INLINE bool lease_holds(struct ni_cpu *cpu)
{
	return likely(cpu->jiffies == bpf_jiffies64()) || check_lease(cpu);
}

NI_INLINE const struct ni_address *probe(const struct ni_table *table, const struct ni_ip *ip,
					 const int choice, const __u32 family)
{
	const struct ni_address *entry =
		element(&ni_addresses,
			table->first + ni_slot(ni_ip_hash(ip, table->seeds[choice]), table->count));

	if (likely(entry && ni_ip_equal(as_ip(entry->address), ip) &&
		   (entry->flags & (NI_ADDRESS_USED | NI_ADDRESS_IPV4)) ==
			   (NI_ADDRESS_USED | family)))
		return entry;
	return NULL;
}

/*
 * Linux accepts a packet for any of its addresses on any link. But one for another VRF is nobody's,
 * and one for a device that may be stacked on ours is that device's.
 */
NI_INLINE bool receives_for(const struct ni_host *host, const struct ni_address *entry,
			    const bool ipv4)
{
	return host->takes_family[ipv4] && entry->vrf == host->vrf &&
	       !(host->stack && entry->stack == host->stack);
}

/* Returns the address's first entry of the family meant, if that has every flag in `flags`. */
NI_INLINE const struct ni_address *find_address(const struct ni_host *host, const struct ni_ip *ip,
						const __u32 flags)
{
	const __u32 family = flags & NI_ADDRESS_IPV4;
	const struct ni_address *entry = probe(&host->tables[NI_TABLE_OWN], ip, 0, family);

	if (unlikely(!entry) && !(entry = probe(&host->tables[NI_TABLE_OWN], ip, 1, family))) {
		entry = probe(&host->tables[NI_TABLE_HOST], ip, 0, family)
				?: probe(&host->tables[NI_TABLE_HOST], ip, 1, family);
		if (!entry ||
		    (flags & NI_ADDRESS_DESTINATION && !receives_for(host, entry, family)))
			return NULL;
	}
	return likely(entry && (entry->flags & flags) == flags) ? entry : NULL;
}

NI_INLINE bool may_be_listed(const struct ni_host *host, const struct ni_ip *ip)
{
	return ni_bit(host->filter.bits[ni_scope(first_byte(ip))], ni_filter_bit(ip));
}
