// SPDX-License-Identifier: MIT
/* tc programs for the generator's interface. Other traffic goes on to the next filter. */
#include <linux/bpf.h>
#include <linux/in6.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "shared.h"

/* Set before loading. */
const volatile __u32 mark; /* the priority that pktgen gives its packets */
const volatile __u64 nonce;
const volatile struct frame query;

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct replies);
} replies SEC(".maps");

/*
 * pktgen makes only UDP, so each of its packets is overwritten with the query. It keeps a reference
 * to the packet, which therefore can't be reallocated: the query must be no longer than it is.
 */
SEC("tc")
int write_query(struct __sk_buff *packet)
{
	if (packet->priority != mark)
		return TC_ACT_UNSPEC;
	packet->priority = 0;
	if (packet->len < query.size ||
	    (packet->len > query.size && bpf_skb_change_tail(packet, query.size, 0)) ||
	    bpf_skb_store_bytes(packet, 0, (const void *)query.bytes, query.size, 0))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

/* Drops what it counts, to spare the generator's stack. */
SEC("tc")
int count_reply(struct __sk_buff *packet)
{
	struct {
		struct ipv6hdr ip;
		struct ni_header ni;
	} __attribute__((aligned(sizeof(nonce)))) reply;
	struct replies *counted;
	__u32 key = 0;

	if (packet->protocol != bpf_htons(ETH_P_IPV6) ||
	    bpf_skb_load_bytes(packet, ETH_HLEN, &reply, sizeof(reply)) ||
	    reply.ip.nexthdr != IPPROTO_ICMPV6 || reply.ni.type != NI_TYPE_REPLY ||
	    *(const __u64 *)reply.ni.nonce != nonce)
		return TC_ACT_UNSPEC;
	counted = bpf_map_lookup_elem(&replies, &key);
	if (!counted)
		return TC_ACT_UNSPEC;
	if (reply.ni.code == NI_REPLY_SUCCESS)
		counted->answered++;
	else
		counted->refused++;
	return TC_ACT_SHOT;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
