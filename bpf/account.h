/* SPDX-License-Identifier: MIT */
/* Every query is counted once, and shown to a monitor if one is watching. */
#pragma once

#include "host.h"

/* Copies the query, whose ICMP header is at `offset`, to the ring. */
NI_VERIFIED_ONCE int ni_report(hook_context *ctx, __u32 offset, enum ni_outcome outcome)
{
	struct ni_link *link = this_link();
	void *ring = element(&ni_ring, 0);
	struct ni_event *event;
	const struct ethhdr *eth;
	const struct ipv6hdr *ip6;
	const struct iphdr *ip4;
	union scratch scratch;
	__u64 size = 0;
	__u64 last;

	/* This mention alone makes bpftool list the view among the program's maps. */
	asm volatile("" : : "r"(&ni_view));
	if (!link)
		return 0;
	event = ring ? bpf_ringbuf_reserve(ring, sizeof(*event), 0) : NULL;
	if (!event) {
		__sync_fetch_and_add(&link->events_lost, 1);
		return 0;
	}
	event->time_ns = bpf_ktime_get_ns();
	event->link = link->ifindex;
	event->outcome = outcome;
	eth = frame_ethernet(ctx, &scratch.eth);
	event->ipv4 = eth && eth->h_proto == bpf_htons(ETH_P_IP);
	if (!event->ipv4 && (ip6 = frame_peek(ctx, ETH_HLEN, sizeof(*ip6), &scratch))) {
		event->source = *as_ip(&ip6->saddr);
		event->destination = *as_ip(&ip6->daddr);
		size = ETH_HLEN + sizeof(*ip6) + bpf_ntohs(ip6->payload_len) - offset;
	} else if ((ip4 = frame_peek(ctx, ETH_HLEN, sizeof(*ip4), &scratch))) {
		event->source = mapped(ip4->saddr);
		event->destination = mapped(ip4->daddr);
		size = ETH_HLEN + bpf_ntohs(ip4->tot_len) - offset;
	}
	if (size > sizeof(event->message))
		size = sizeof(event->message);
	/* Linux 6.1's verifier learns nothing from "not zero", so the last index is checked. */
	last = size - 1;
	barrier_var(last);
	if (last >= sizeof(event->message) || frame_load(ctx, offset, event->message, last + 1))
		size = 0;
	event->size = size;
	bpf_ringbuf_submit(event, 0);
	return 0;
}

/* `index` is from ni_counter_index(). */
NI_INLINE void count(const struct ni_link *link, __u64 index)
{
	__u64 *counters = element(&ni_counters, entry_of(link));

	/* The verifier must see the bound on the very register that is used. */
	barrier_var(index);
	if (likely(counters && index < sizeof(struct ni_counters) / sizeof(*counters)))
		counters[index]++;
}

/* Call this while the frame still holds the query. */
NI_INLINE void account(void *ctx, __u32 offset, enum ni_kind kind, enum ni_outcome outcome)
{
	const struct ni_link *link = this_link();

	if (!link)
		return;
	count(link, ni_counter_index(kind, outcome));
	if (link->watched)
		ni_report(ctx, offset, outcome);
}

NI_VERIFIED_ONCE int ni_drop(hook_context *ctx, __u32 offset, enum ni_kind kind,
			     enum ni_outcome outcome)
{
	account(ctx, offset, kind, outcome);
	return VERDICT_DROP;
}
