// SPDX-License-Identifier: MIT
/*
 * The least that a correct responder can do. It checks a query's checksum, and turns it into a
 * reply with one fixed body. It has no lookup, policy, limit, lease or counter, and shares no code
 * with nixdp.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

enum {
	TYPE_QUERY = 139,
	TYPE_REPLY = 140,
	HOP_LIMIT = 64,
	BODY_MAX = 64,
	WORD = sizeof(__u64),
};

struct packet {
	struct ipv6hdr ip;
	__u8 type;
	__u8 code;
	__u16 checksum;
	__u32 kept[3]; /* the Qtype, the flags and the nonce */
	__u8 data[];
};

enum {
	HEADERS = ETH_HLEN + sizeof(struct packet),
	MESSAGE_HEADER = sizeof(struct packet) - sizeof(struct ipv6hdr),
};

/* These are set before loading, so the verifier removes every test of a size. */
const volatile __u32 subject_size; /* 0, or that of an IPv6 address */
const volatile __u32 body_size;    /* 0, or a word at least */
const volatile __u32 reply_sum;    /* of all but the addresses and what is kept */
const volatile __u8 body[BODY_MAX] __attribute__((aligned(WORD)));

static __always_inline __u64 sum_of(const void *bytes, const int size)
{
	__u64 sum = 0;

#pragma unroll
	for (int at = 0; at < size; at += sizeof(__u32))
		sum += *(const __u32 *)(bytes + at);
	return sum;
}

/* The top 16 bits of the product are the one's-complement sum. */
static __always_inline __u16 checksum_of(__u64 sum)
{
	return ~(sum * 0x0001000100010001 >> 48);
}

#define SWAP(type, a, b)                     \
	do {                                 \
		type held = *(type *)(a);    \
		*(type *)(a) = *(type *)(b); \
		*(type *)(b) = held;         \
	} while (0)

static __always_inline int write_reply(void *frame, const void *end, __u64 size, __u64 kept)
{
	struct packet *packet = frame + ETH_HLEN;

	if (frame + HEADERS > end || frame + HEADERS + size > end)
		return XDP_DROP;
	SWAP(__u32, frame, frame + ETH_ALEN);
	SWAP(__u16, frame + sizeof(__u32), frame + ETH_ALEN + sizeof(__u32));
	SWAP(__u64, &packet->ip.saddr, &packet->ip.daddr);
	SWAP(__u64, (void *)&packet->ip.saddr + WORD, (void *)&packet->ip.daddr + WORD);
	packet->ip.payload_len = bpf_htons(MESSAGE_HEADER + size);
	packet->ip.hop_limit = HOP_LIMIT;
	packet->type = TYPE_REPLY;
	packet->code = 0;
	packet->checksum = checksum_of(kept + reply_sum);
	if (!size)
		return XDP_TX;
#pragma unroll
	for (__u32 at = 0; at < BODY_MAX && at + WORD < size; at += WORD)
		*(__u64 *)(packet->data + at) = *(const volatile __u64 *)(body + at);
	*(__u64 *)(packet->data + size - WORD) = *(const volatile __u64 *)(body + size - WORD);
	return XDP_TX;
}

SEC("xdp")
int least(struct xdp_md *context)
{
	void *frame = (void *)(long)context->data, *end = (void *)(long)context->data_end;
	const struct packet *packet = frame + ETH_HLEN;
	__u64 subject = subject_size, size = body_size, kept, sum;

	if (frame + HEADERS > end ||
	    *(const __be16 *)(frame + 2 * ETH_ALEN) != bpf_htons(ETH_P_IPV6) ||
	    packet->ip.nexthdr != IPPROTO_ICMPV6 || packet->type != TYPE_QUERY ||
	    packet->ip.payload_len != bpf_htons(MESSAGE_HEADER + subject))
		return XDP_PASS;
	kept = sum_of(&packet->ip.saddr, 2 * sizeof(struct in6_addr)) +
	       sum_of(packet->kept, sizeof(packet->kept));
	sum = kept + sum_of(&packet->type, sizeof(__u32)) + packet->ip.payload_len +
	      bpf_htons(IPPROTO_ICMPV6);
	if (subject) {
		if (frame + HEADERS + sizeof(struct in6_addr) > end)
			return XDP_PASS;
		sum += sum_of(packet->data, sizeof(struct in6_addr));
	}
	if (checksum_of(sum))
		return XDP_DROP;
	if (size != subject && bpf_xdp_adjust_tail(context, (int)(size - subject)))
		return XDP_PASS;
	return write_reply((void *)(long)context->data, (void *)(long)context->data_end, size,
			   kept);
}

char program_license[] SEC("license") = "Dual MIT/GPL";
