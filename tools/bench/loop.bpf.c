// SPDX-License-Identifier: MIT
/* The benchmark's XDP programs: those that make load, and the baselines. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "lane.h"

enum {
	TYPE_REPLY = 140,
	TYPE_OFFSET_IPV6 = ETH_HLEN + sizeof(struct ipv6hdr),
	TYPE_OFFSET_IPV4 = ETH_HLEN + sizeof(struct iphdr),
	FLOW_LABEL_OFFSET = ETH_HLEN + 2,
	SOURCE_OFFSET = ETH_HLEN + 8,
	LAST_QUARTER = 12, /* of an address */
	NONCE_OFFSET = TYPE_OFFSET_IPV6 + 8,
	WORD = sizeof(__u64),
};

/* As source_word() in frames.py. */
#define SCATTER 0x9e3779b1U
#define SOURCE_BITS 0xfeffffffU

#define CHANCE_FACTOR 6364136223846793005ULL /* of Knuth's MMIX */

struct lane lanes[LANES];

/* The program that flood() runs. */
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} flooded SEC(".maps");

static __always_inline __u8 *frame_start(const struct xdp_md *context)
{
	return (__u8 *)(long)context->data;
}

static __always_inline __u8 *frame_end(const struct xdp_md *context)
{
	return (__u8 *)(long)context->data_end;
}

static __always_inline void copy_word(__u8 *to, const __u8 *from)
{
	*(__u64 *)to = *(const __u64 *)from;
}

/*
 * Picks a source at random, since a CPU would learn the branches of a fixed order. The nonce gets
 * the complement of the source's word, so the checksum stays right.
 */
static __always_inline void vary_source(__u8 *frame, const __u8 *end, struct lane *lane)
{
	__be32 *varied = (void *)frame + SOURCE_OFFSET + (lane->varied & LAST_QUARTER);
	__u32 number = lane->chance >> 32 & lane->source_mask;
	__be32 word = bpf_htonl(number * SCATTER & SOURCE_BITS);

	lane->chance = lane->chance * CHANCE_FACTOR + 1;
	if (frame + NONCE_OFFSET + sizeof(word) > end || varied + 1 > (const __be32 *)end)
		return;
	*varied ^= word;
	*(__be32 *)(frame + NONCE_OFFSET) ^= word;
}

/*
 * Whatever the peer spends is added to both sides of a ratio and pulls it towards 1, so this is as
 * lean as it can be. A reply as long as its query, like the bounce's, is spared the helper call.
 */
static __always_inline int send_query(struct xdp_md *context, struct lane *lane, __u32 size)
{
	__u64 last = (__u64)lane->query_size - WORD;
	__u8 *frame, *end;

	if (size != lane->query_size && bpf_xdp_adjust_tail(context, lane->query_size - size))
		return XDP_ABORTED;
	frame = frame_start(context);
	end = frame_end(context);
	barrier_var(last); /* the verifier must see the check on the very offset that is used */
	if (last > QUERY_MAX - WORD || frame + QUERY_MIN > end || frame + last + WORD > end)
		return XDP_ABORTED;
	copy_word(frame + last, lane->query + last);
#pragma unroll
	for (int at = 0; at < QUERY_MAX; at += WORD) {
		if (at + WORD > QUERY_MIN && frame + at + WORD > end)
			break;
		copy_word(frame + at, lane->query + at);
	}
	vary_source(frame, end, lane);
	return XDP_TX;
}

/* The work that is too dear to do for every reply. */
static __always_inline void sample(struct xdp_md *context, struct lane *lane)
{
	__u64 size = lane->reply_size;

	barrier_var(size);
	if (size - 1 < SEED_SIZE)
		bpf_xdp_load_bytes(context, 0, lane->samples[lane->sampled++ % SAMPLES], size);
	if (lane->replies >= lane->max_replies || bpf_ktime_get_coarse_ns() >= lane->deadline_ns)
		lane->running = false;
}

/* Counts each reply and turns it into the next query. Frames of no loop go up the stack. */
SEC("xdp")
int peer(struct xdp_md *context)
{
	struct lane *lane = &lanes[context->rx_queue_index % LANES];
	__u8 *frame = frame_start(context), *end = frame_end(context);
	__u32 size = end - frame;
	__u8 type;

	barrier_var(lane); /* or clang works the address out again at each use */
	if (frame + TYPE_OFFSET_IPV6 + 1 > end)
		return XDP_PASS;
	type = lane->is_ipv4 ? frame[TYPE_OFFSET_IPV4] : frame[TYPE_OFFSET_IPV6];
	if (size == lane->reply_size && type == lane->reply_type) {
		if (lane->replies++ % SAMPLE_EVERY == 0)
			sample(context, lane);
	} else if (size != SEED_SIZE) {
		return XDP_PASS;
	}
	if (!lane->running) {
		lane->retired++;
		return XDP_DROP;
	}
	return send_query(context, lane, size);
}

/* For BPF_PROG_TEST_RUN, which does not restore a frame that has become a reply. */
SEC("xdp.frags")
int flood(struct xdp_md *context)
{
	if (send_query(context, &lanes[0], frame_end(context) - frame_start(context)) == XDP_TX)
		bpf_tail_call(context, &flooded, 0);
	return XDP_ABORTED;
}

SEC("xdp.frags")
int drop(struct xdp_md *context __attribute__((unused)))
{
	return XDP_DROP;
}

static __always_inline int send_back(struct xdp_md *context)
{
	__u8 *type = frame_start(context) + TYPE_OFFSET_IPV6;

	if (type + 1 > frame_end(context))
		return XDP_PASS;
	*type = TYPE_REPLY;
	return XDP_TX;
}

/* No responder can do less... */
SEC("xdp")
int bounce(struct xdp_md *context)
{
	return send_back(context);
}

/* ...nor less than this, if its reply has another size. The query's flow label names that. */
SEC("xdp")
int resize(struct xdp_md *context)
{
	__u8 *frame = frame_start(context), *end = frame_end(context);
	int change;

	if (frame + TYPE_OFFSET_IPV6 > end)
		return XDP_PASS;
	change = bpf_ntohs(*(__be16 *)(frame + FLOW_LABEL_OFFSET)) - (int)(end - frame);
	if (change && bpf_xdp_adjust_tail(context, change))
		return XDP_PASS;
	return send_back(context);
}

/* The same at the tc hook. */
SEC("tc")
int resize_tc(struct __sk_buff *context)
{
	__u8 *frame = (__u8 *)(long)context->data;
	__u32 size;

	if (frame + TYPE_OFFSET_IPV6 > (__u8 *)(long)context->data_end)
		return TC_ACT_UNSPEC;
	size = bpf_ntohs(*(__be16 *)(frame + FLOW_LABEL_OFFSET));
	if (size != context->len && bpf_skb_change_tail(context, size, 0))
		return TC_ACT_UNSPEC;
	frame = (__u8 *)(long)context->data;
	if (frame + TYPE_OFFSET_IPV6 + 1 > (__u8 *)(long)context->data_end)
		return TC_ACT_UNSPEC;
	frame[TYPE_OFFSET_IPV6] = TYPE_REPLY;
	return (int)bpf_redirect(context->ifindex, 0);
}

SEC("xdp")
int pass(struct xdp_md *context __attribute__((unused)))
{
	return XDP_PASS;
}

SEC("tc")
int pass_tc(struct __sk_buff *context __attribute__((unused)))
{
	return TC_ACT_UNSPEC;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
