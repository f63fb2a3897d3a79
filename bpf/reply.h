/* SPDX-License-Identifier: MIT */
/* Turns a query into its reply, in place. */
#pragma once

#include "decide.h"

enum {
	/* Of the 256 bytes before a frame, the kernel and some drivers need the rest to send it. */
	HEADROOM_SPARE = 192,
	QUERY_SIZE_MAX = ETH_HLEN + sizeof(struct node_packet) + sizeof(struct in6_addr),
};

struct frame {
	struct ethhdr *eth;
	const void *end;
	long size;
};

/* Takes fresh pointers after a change of size, and says whether the first buffer has that size. */
NI_INLINE bool reopen(const struct xdp_md *ctx, struct frame *frame, long size, const bool ipv4)
{
	frame->eth = frame_start(ctx);
	frame->end = frame_end(ctx);
	frame->size = frame_size(frame->eth, frame->end);
	return frame->size == size && has_headers(frame->eth, frame->end, ipv4);
}

/* Where a frame has no room behind it, as on veth, the query moves back into the room before it. */
NI_OUT_OF_LINE bool grow_at_head(struct xdp_md *ctx, int change)
{
	long size = frame_size(frame_start(ctx), frame_end(ctx));
	__u8 query[QUERY_SIZE_MAX] = {0};
	__u64 last = size - 1;

	if (change > HEADROOM_SPARE || (long)bpf_xdp_get_buff_len(ctx) != size)
		return false;
	barrier_var(last);
	if (last >= sizeof(query) || bpf_xdp_load_bytes(ctx, 0, query, last + 1) ||
	    bpf_xdp_adjust_head(ctx, -change))
		return false;
	bpf_xdp_store_bytes(ctx, 0, query, last + 1);
	return true;
}

/* Makes the frame longer, with the query at its start. On failure nothing has changed. */
NI_INLINE bool grow(struct xdp_md *ctx, struct frame *frame, long size, const bool ipv4)
{
	int change = (int)(size - frame->size);

	if (unlikely(bpf_xdp_adjust_tail(ctx, change)) && !grow_at_head(ctx, change))
		return false;
	if (likely(reopen(ctx, frame, size, ipv4)))
		return true;
	/* The kernel grew a further buffer instead, which holds nothing but padding. */
	bpf_xdp_adjust_tail(ctx, -change);
	return false;
}

/* Fails only if the kernel cut a further buffer instead. */
NI_INLINE bool shrink(struct xdp_md *ctx, struct frame *frame, long size, const bool ipv4)
{
	bpf_xdp_adjust_tail(ctx, (int)(size - frame->size));
	return reopen(ctx, frame, size, ipv4);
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

/* Fills the frame from `to` to its end, which is less than a cell away. */
NI_INLINE void copy_rest(void *to, const void *end, const void *from)
{
#pragma unroll
	for (__u32 size = NI_CELL_SIZE / 2; size; size /= 2) {
		/* A list of addresses has ended by now. */
		if (size == sizeof(word16) && to >= end)
			return;
		if (!fits(to, size, end))
			continue;
		copy_words(to, from, size);
		to += size;
		from += size;
	}
}

/* Fills the frame from `offset` on. Not static, so that the verifier walks the loop once. */
__attribute__((noinline)) int ni_copy_cells(struct xdp_md *ctx, __u8 offset, __u32 cell)
{
	const void *end = frame_end(ctx);
	__u64 start = offset;
	void *to;

	barrier_var(start);
	to = frame_start(ctx) + (start & 0xff);
#pragma nounroll
	for (int i = 0; i < NI_BODY_CELLS_MAX; i++, to += NI_CELL_SIZE) {
		const void *from = element(&ni_bodies, cell + i);

		if (!from)
			break;
		if (!fits(to, NI_CELL_SIZE, end)) {
			copy_rest(to, end, from);
			break;
		}
		copy_words(to, from, NI_CELL_SIZE);
	}
	return 0;
}

/* Fills the frame from `offset` on. Plain stores beat a helper call at these sizes. */
NI_INLINE void write_body(struct xdp_md *ctx, const struct frame *frame, const __u8 offset,
			  const struct ni_answer *answer)
{
	void *to = (void *)frame->eth + offset;

	if (to >= frame->end)
		return;
	if (likely(!fits(to, NI_CELL_SIZE, frame->end))) {
		copy_rest(to, frame->end, &answer->body);
		return;
	}
	copy_words(to, &answer->body, NI_CELL_SIZE);
	ni_copy_cells(ctx, offset + NI_CELL_SIZE, answer->cell);
}

NI_INLINE void swap_macs(struct ethhdr *eth)
{
	struct mac *destination = (void *)eth->h_dest;
	struct mac *source = (void *)eth->h_source;
	__u32 start = destination->start;
	__u16 end = destination->end;

	destination->start = source->start;
	destination->end = source->end;
	source->start = start;
	source->end = end;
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
NI_INLINE void write_reply(struct xdp_md *ctx, const struct frame *frame,
			   const struct ni_answer *answer, __u64 kept, const bool ipv4)
{
	struct domain_packet *domain = (void *)(frame->eth + 1);
	struct node_packet *node = (void *)(frame->eth + 1);

	swap_macs(frame->eth);
	if (ipv4)
		write_domain_headers(domain, answer, kept);
	else
		write_node_headers(node, answer, kept);
	write_body(ctx, frame, ETH_HLEN + (ipv4 ? sizeof(*domain) : sizeof(*node)), answer);
}
