// SPDX-License-Identifier: MIT
/*
 * The fast path at tc ingress. A query is copied out of its socket buffer, becomes its reply in the
 * copy, and is stored back by a helper, so the buffer may be cloned or in pieces.
 *
 * Nothing here may write to the packet directly. If one instruction does, the kernel starts every
 * run by uncloning the buffer, and all TCP over veth, or under tcpdump, pays an allocation.
 */
typedef struct __sk_buff hook_context;

#include "respond.h"

#include <linux/pkt_cls.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Unlike TC_ACT_OK, it lets any filter behind this one run. */
#define TC_NEXT TC_ACT_UNSPEC

NI_INLINE struct ethhdr *copy_in(struct ni_cpu *cpu)
{
	return (void *)cpu->copy + NI_FRAME_SKEW;
}

NI_INLINE long frame_load(void *ctx, __u32 offset, void *to, __u32 size)
{
	return bpf_skb_load_bytes(ctx, offset, to, size);
}

NI_INLINE const void *frame_peek(void *ctx, __u32 offset, __u32 size, void *scratch)
{
	return frame_load(ctx, offset, scratch, size) ? NULL : scratch;
}

/* The helpers reach every buffer here. */
NI_INLINE void frame_expect(void *ctx, long size)
{
	(void)ctx;
	(void)size;
}

/* The socket buffer is resized last, so a query that the limits drop costs no allocation. */
NI_INLINE bool frame_grow(void *ctx, struct frame *frame, long size, const bool ipv4)
{
	(void)ctx;
	(void)ipv4;
	frame->end = (void *)frame->eth + size;
	frame->size = size;
	return true;
}

NI_INLINE bool frame_shrink(void *ctx, struct frame *frame, long size, const bool ipv4)
{
	return frame_grow(ctx, frame, size, ipv4);
}

/* Fills the copy behind the body's first cell. It has room for whole cells past `size`. */
NI_INLINE int copy_cells(__u64 size, __u32 cell, const bool ipv4)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	__u64 offset = body_offset(ipv4) + NI_CELL_SIZE;

	if (!cpu)
		return 0;
#pragma nounroll
	for (; offset < REPLY_FRAME_MAX && offset < size; offset += NI_CELL_SIZE) {
		const void *from = element(&ni_bodies, cell++);

		if (!from)
			break;
		copy_body((void *)copy_in(cpu) + offset, from, NI_CELL_SIZE, ipv4);
	}
	return 0;
}

NI_VERIFIED_ONCE int ni_copy_cells6(__u64 size, __u32 cell)
{
	return copy_cells(size, cell, false);
}

NI_VERIFIED_ONCE int ni_copy_cells4(__u64 size, __u32 cell)
{
	return icmp4 ? copy_cells(size, cell, true) : 0;
}

NI_INLINE void frame_fill(void *ctx, const struct frame *frame, const struct ni_answer *answer,
			  const bool ipv4)
{
	(void)ctx;
	copy_body((void *)frame->eth + body_offset(ipv4), &answer->body, NI_CELL_SIZE, ipv4);
	if (frame->size > body_offset(ipv4) + NI_CELL_SIZE)
		(ipv4 ? ni_copy_cells4 : ni_copy_cells6)(frame->size, answer->cell);
}

/* Fails only for want of memory. */
NI_INLINE bool store(struct __sk_buff *skb, const struct frame *reply)
{
	__u64 last = reply->size - 1;

	barrier_var(last);
	return last < REPLY_FRAME_MAX &&
	       (skb->len == last + 1 || !bpf_skb_change_tail(skb, last + 1, 0)) &&
	       !bpf_skb_store_bytes(skb, 0, reply->eth, last + 1, BPF_F_RECOMPUTE_CSUM);
}

/* As respond(). The caller passes up: the stack frames of a chain of calls may total 512 bytes. */
NI_INLINE enum verdict on_query(struct __sk_buff *skb, const bool ipv4)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	__u64 last = skb->len - 1UL;
	enum verdict verdict;
	struct frame frame;

	barrier_var(last);
	if (!cpu || last >= QUERY_FRAME_MAX || frame_load(skb, 0, copy_in(cpu), last + 1))
		return VERDICT_PASS;
	frame = (struct frame){copy_in(cpu), (void *)copy_in(cpu) + last + 1, (long)last + 1};
	verdict = respond(skb, &frame, ipv4);
	return verdict == VERDICT_SEND && !store(skb, &frame) ? VERDICT_DROP : verdict;
}

NI_OUT_OF_LINE enum verdict on_node_query(struct __sk_buff *skb)
{
	return on_query(skb, false);
}

NI_OUT_OF_LINE enum verdict on_domain_request(struct __sk_buff *skb)
{
	return on_query(skb, true);
}

/* For headers that are not all in the first buffer. Pulling them in would change other traffic. */
NI_OUT_OF_LINE enum frame_type classify_copy(struct __sk_buff *skb)
{
	__u8 start[CLASSIFIED_SIZE] __attribute__((aligned(8))) = {0};
	__u64 last = skb->len - 1UL;

	barrier_var(last);
	if (last >= sizeof(start))
		last = sizeof(start) - 1;
	if (frame_load(skb, 0, start, last + 1))
		return FRAME_OTHER;
	return classify_frame((void *)start, start + last + 1);
}

NI_OUT_OF_LINE int on_candidate(struct __sk_buff *skb, enum frame_type type)
{
	enum verdict verdict = VERDICT_PASS;

	/* The kernel has taken any tag out of the frame by now. It belongs to the VLAN. */
	if (skb->vlan_present)
		return TC_NEXT;
	if (type == FRAME_CUT_SHORT)
		type = classify_copy(skb);
	if (type == FRAME_NODE_QUERY)
		verdict = on_node_query(skb);
	else if (icmp4 && type == FRAME_ICMP4 && is_domain_request(skb))
		verdict = on_domain_request(skb);
	else if (type != FRAME_EXTENDED)
		return TC_NEXT;
	if (verdict == VERDICT_PASS)
		verdict = ni_pass_up(skb, type == FRAME_ICMP4);
	if (verdict == VERDICT_SEND)
		return (int)bpf_redirect(skb->ifindex, 0);
	return verdict == VERDICT_DROP ? TC_ACT_SHOT : TC_NEXT;
}

SEC("tc")
int nixdp(struct __sk_buff *skb)
{
	enum frame_type type;

	if (skb->protocol != bpf_htons(ETH_P_IPV6) &&
	    !(icmp4 && skb->protocol == bpf_htons(ETH_P_IP)))
		return TC_NEXT;
	type = classify_frame((void *)(long)skb->data, (void *)(long)skb->data_end);
	return type == FRAME_OTHER ? TC_NEXT : on_candidate(skb, type);
}
