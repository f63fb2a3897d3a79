/* SPDX-License-Identifier: MIT */
/* Turns a query into its reply, where it lies. */
#pragma once

#include "decide.h"

/* Where a reply's body starts in its frame. */
NI_INLINE __u32 body_offset(const bool ipv4)
{
	return ETH_HLEN + (ipv4 ? sizeof(struct domain_packet) : sizeof(struct node_packet));
}

NI_INLINE void copy_words(void *to, const void *from, const __u32 size)
{
#pragma unroll
	for (__u32 i = 0; i < size / sizeof(word64); i++)
		((word64 *)to)[i] = ((const word64 *)from)[i];
	if (size == sizeof(word32))
		*(word32 *)to = *(const word32 *)from;
	if (size == sizeof(word16))
		*(word16 *)to = *(const word16 *)from;
	if (size == 1)
		*(__u8 *)to = *(const __u8 *)from;
}

/* `size` is a power of two. Behind IPv4's headers, a body is aligned to only 4 bytes. */
NI_INLINE void copy_body(void *to, const void *from, const __u32 size, const bool ipv4)
{
	if (!ipv4 || size <= sizeof(word32)) {
		copy_words(to, from, size);
		return;
	}
#pragma unroll
	for (__u32 i = 0; i < size / sizeof(word32); i++)
		((word32 *)to)[i] = ((const word32 *)from)[i];
}

NI_INLINE void swap_macs(struct ethhdr *eth)
{
	word16 *destination = (void *)eth->h_dest;
	word16 *source = (void *)eth->h_source;

#pragma unroll
	for (__u32 i = 0; i < ETH_ALEN / sizeof(word16); i++) {
		__u16 held = destination[i];

		destination[i] = source[i];
		source[i] = held;
	}
}

NI_INLINE void swap_words(word64 *a, word64 *b)
{
	__u64 held = *a;

	*a = *b;
	*b = held;
}

NI_INLINE void write_node_headers(struct node_packet *packet, const struct ni_answer *answer,
				  __u64 kept)
{
	word64 *source = (void *)&packet->ip.saddr;
	word64 *destination = (void *)&packet->ip.daddr;

	copy_words(&packet->ip, answer->ip_start, sizeof(answer->ip_start));
	swap_words(&source[0], &destination[0]);
	swap_words(&source[1], &destination[1]);
	copy_words(&packet->ni, answer->type_and_code, sizeof(answer->type_and_code));
	packet->ni.flags = answer->flags;
	packet->ni.checksum = checksum(kept + answer->sum);
}

NI_INLINE void write_domain_headers(struct domain_packet *packet, const struct ni_answer *answer,
				    __u64 kept)
{
	__be32 querier = packet->ip.saddr;

	copy_words(&packet->ip, answer->ip_start, sizeof(answer->ip_start));
	packet->ip.ttl = NI_HOP_LIMIT;
	packet->ip.check = 0;
	packet->ip.saddr = packet->ip.daddr;
	packet->ip.daddr = querier;
	packet->ip.check = checksum(sum_words(&packet->ip, sizeof(packet->ip)));
	copy_words(&packet->icmp, answer->type_and_code, sizeof(answer->type_and_code));
	packet->icmp.checksum = checksum(kept + answer->sum);
}

/* The frame has the reply's size by now. `kept` sums what the reply keeps from the query. */
NI_INLINE void write_reply(void *ctx, const struct frame *frame, const struct ni_answer *answer,
			   __u64 kept, const bool ipv4)
{
	struct domain_packet *domain = (void *)(frame->eth + 1);
	struct node_packet *node = (void *)(frame->eth + 1);

	swap_macs(frame->eth);
	if (ipv4)
		write_domain_headers(domain, answer, kept);
	else
		write_node_headers(node, answer, kept);
	frame_fill(ctx, frame, answer, ipv4);
}
