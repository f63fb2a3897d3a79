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
const volatile struct made_up made_up;
const volatile __u32 turn_count; /* 0 with one source */
const volatile __u32 threads;

/* The driver sets its size, and fills it. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct turn);
} turns SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} turns_taken SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct replies);
} replies SEC(".maps");

/* Thread N runs on CPU N. The threads deal the turns among them, and so share no counter. */
static __always_inline bool take_turn(struct __sk_buff *packet)
{
	__u32 key = 0;
	__u64 *taken = bpf_map_lookup_elem(&turns_taken, &key);
	const struct turn *turn;

	if (!taken)
		return false;
	key = ((*taken)++ * threads + bpf_get_smp_processor_id()) % turn_count;
	turn = bpf_map_lookup_elem(&turns, &key);
	return turn &&
	       !bpf_skb_store_bytes(packet, LAST_WORD_OFFSET, &turn->last_word,
				    sizeof(turn->last_word), 0) &&
	       !bpf_skb_store_bytes(packet, query.checksum_offset, &turn->checksum,
				    sizeof(turn->checksum), 0);
}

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
	    bpf_skb_store_bytes(packet, 0, (const void *)query.bytes, query.size, 0) ||
	    (turn_count && !take_turn(packet)))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

static __always_inline bool is_to_made_up(struct __sk_buff *packet)
{
	const struct made_up sources = made_up;
	__be32 to[LAST_WORD + 1];

	return !bpf_skb_load_bytes(packet, PAYLOAD_OFFSET - sizeof(to), to, sizeof(to)) &&
	       is_made_up(&sources, to);
}

/*
 * Drops what it counts, to spare the generator's stack. Drops all else that comes for a made-up
 * source too, such as errors about UDP: a stack that routes would send it on, or complain.
 */
SEC("tc")
int count_reply(struct __sk_buff *packet)
{
	struct {
		struct ipv6hdr ip;
		struct ni_header ni;
	} __attribute__((aligned(sizeof(nonce)))) reply;
	struct replies *counted;
	__u32 key = 0;

	if (packet->protocol != bpf_htons(ETH_P_IPV6))
		return TC_ACT_UNSPEC;
	if (bpf_skb_load_bytes(packet, ETH_HLEN, &reply, sizeof(reply)) ||
	    reply.ip.nexthdr != IPPROTO_ICMPV6 || reply.ni.type != NI_TYPE_REPLY ||
	    *(const __u64 *)reply.ni.nonce != nonce)
		return is_to_made_up(packet) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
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
