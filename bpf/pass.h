/* SPDX-License-Identifier: MIT */
/* Queries that the fast path can't finish go up the stack untouched, unless they are a flood. */
#pragma once

#include "account.h"
#include "limit.h"
#include "policy.h"

enum {
	ICMP6_OFFSET_MAX =
		ETH_HLEN + sizeof(struct ipv6hdr) + EXTENSION_HEADERS_MAX * 256 * EXTENSION_UNIT,
};

/* All that shedding needs to know of a query. */
struct query_summary {
	struct ni_ip source;
	struct ni_ip destination;
	__u32 offset; /* of the ICMP header */
	enum ni_kind kind;
	bool ipv4;
	bool never_shed;
	bool link_group; /* sent to a link-scope group, which no router forwards */
};

NI_INLINE bool summarise_ipv6(void *ctx, struct query_summary *query)
{
	union scratch ip_scratch, scratch;
	const struct ipv6hdr *ip = frame_peek(ctx, ETH_HLEN, sizeof(*ip), &ip_scratch);
	const struct ni_header *ni;
	__u64 found, offset;

	/* Tested only later, this costs Linux 7.3 three passes over the whole program. */
	if (!ip)
		return false;
	found = ni_find_icmp6(ctx, ip->nexthdr);
	offset = found & ~(__u64)NEVER_SHED;
	/* The verifier must see that it is even, and bounded, on the very register that is used. */
	barrier_var(offset);
	if (!offset || offset > ICMP6_OFFSET_MAX)
		return false;
	ni = frame_peek(ctx, offset, sizeof(ni->type), &scratch);
	if (!ni || ni->type != NI_TYPE_QUERY)
		return false;
	frame_expect(ctx, (long)(ETH_HLEN + sizeof(*ip)) + bpf_ntohs(ip->payload_len));
	ni = frame_peek(ctx, offset, sizeof(*ni), &scratch);
	*query = (struct query_summary){
		.source = *as_ip(&ip->saddr),
		.destination = *as_ip(&ip->daddr),
		.offset = offset,
		.kind = ni ? ni_kind_of(bpf_ntohs(ni->qtype)) : NI_KIND_OTHER,
		.never_shed = found & NEVER_SHED,
		.link_group = (ip->daddr.s6_addr16[0] & bpf_htons(0xff0f)) == bpf_htons(0xff02),
	};
	return true;
}

/* The caller has seen that this is a request. */
NI_INLINE bool summarise_ipv4(void *ctx, struct query_summary *query)
{
	union scratch scratch;
	const struct iphdr *ip = frame_peek(ctx, ETH_HLEN, sizeof(*ip), &scratch);

	if (!ip)
		return false;
	*query = (struct query_summary){
		.source = mapped(ip->saddr),
		.destination = mapped(ip->daddr),
		.offset = ETH_HLEN + ip->ihl * sizeof(word32),
		.kind = NI_KIND_DOMAIN,
		.ipv4 = true,
		.never_shed = ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS),
	};
	return true;
}

/* A query that this host may be forwarding or bridging is other traffic, and is never shed. */
NI_INLINE bool ends_here(const struct ni_host *host, const struct ethhdr *eth,
			 const struct query_summary *query)
{
	if (host->paused || query->never_shed)
		return false;
	if (query->link_group)
		return true;
	return (is_for_our_mac(host, eth) || eth->h_dest[0] & MAC_GROUP_BIT) &&
	       find_address(host, &query->destination,
			    NI_ADDRESS_USED | (query->ipv4 ? NI_ADDRESS_IPV4 : 0));
}

NI_INLINE bool must_shed(const struct ni_link *link, const struct ethhdr *eth,
			 const struct query_summary *query, __u64 now)
{
	const struct ni_host *host = live_host(link);

	return ends_here(host, eth, query) &&
	       !ni_admit(hash_of(link, &query->source),
			 access_of(host, &query->source, query->ipv4) != ACCESS_DENIED,
			 query->link_group, now);
}

/* Also takes IPv6 frames with extension headers, which may turn out to hold no query. */
NI_VERIFIED_ONCE int ni_pass_up(hook_context *ctx, int ipv4)
{
	const struct ethhdr *eth;
	struct query_summary query;
	const struct ni_link *link;
	struct ni_cpu *cpu;
	union scratch scratch;

	if (icmp4 && ipv4 ? !summarise_ipv4(ctx, &query) : !summarise_ipv6(ctx, &query))
		return VERDICT_PASS;
	link = this_link();
	if (!link)
		return VERDICT_PASS;
	cpu = element(&ni_cpu, 0);
	if (!cpu || !lease_holds(cpu)) {
		count(link, ni_counter_index(query.kind, NI_LAPSED));
		return VERDICT_PASS;
	}
	eth = frame_ethernet(ctx, &scratch.eth);
	if (eth && must_shed(link, eth, &query, cpu->now))
		return ni_drop(ctx, query.offset, query.kind, NI_SHED);
	/* The control plane will tell a monitor how it ends. */
	count(link, ni_counter_index(query.kind, NI_PASSED));
	return VERDICT_PASS;
}
