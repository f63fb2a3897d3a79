// SPDX-License-Identifier: MIT
/*
 * The fast path at the XDP hook, where a query becomes its reply in place. nixdp() lets other
 * traffic go after a few compares, with no map lookup. The work is in functions of its own, so that
 * the entry does not pay for their registers and stack. Inlining on_node_query() would gain queries
 * up to 5%, and cost every other frame 1 to 2 ns on CPUs with return thunks.
 */
#include "respond.h"

#include <xdp/xdp_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Under libxdp's dispatcher, run after filters (xdp-filter has 10) and the default of 50. */
struct {
	__uint(priority, 90);
	__uint(XDP_PASS, 1);
} XDP_RUN_CONFIG(nixdp);

enum {
	/* Of the 256 bytes before a frame, the kernel and some drivers need the rest to send it. */
	HEADROOM_SPARE = 192,
	QUERY_SIZE_MAX = ETH_HLEN + sizeof(struct node_packet) + sizeof(struct in6_addr),
};

NI_INLINE void *frame_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

NI_INLINE void *frame_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

/* Of the frame's first buffer. */
NI_INLINE long frame_size(const void *start, const void *end)
{
	long size = end - start;

	/* Keeps the compiler from mixing the pointers into other arithmetic, which is banned. */
	barrier_var(size);
	return size;
}

/* Sees only the first buffer. */
NI_INLINE const void *frame_peek(void *ctx, __u32 offset, __u32 size, void *spare)
{
	const void *at = frame_start(ctx) + offset;

	(void)spare;
	if (!fits(at, size, frame_end(ctx)))
		return NULL;
	__builtin_assume(at != NULL);
	return at;
}

NI_INLINE long frame_load(void *ctx, __u32 offset, void *to, __u32 size)
{
	return bpf_xdp_load_bytes(ctx, offset, to, size);
}

/* A frame ended early. If it goes on in another buffer, this driver hides queries from XDP. */
NI_OUT_OF_LINE enum verdict on_cut_short(struct xdp_md *ctx)
{
	long size = frame_size(frame_start(ctx), frame_end(ctx));

	if (!state.split_headers && size < QUERY_SIZE_MAX && (long)bpf_xdp_get_buff_len(ctx) > size)
		state.split_headers = true;
	return VERDICT_PASS;
}

NI_INLINE void frame_expect(void *ctx, long size)
{
	if (unlikely(size > frame_size(frame_start(ctx), frame_end(ctx))))
		on_cut_short(ctx);
}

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

NI_INLINE bool frame_grow(void *ctx, struct frame *frame, long size, const bool ipv4)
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
NI_INLINE bool frame_shrink(void *ctx, struct frame *frame, long size, const bool ipv4)
{
	bpf_xdp_adjust_tail(ctx, (int)(size - frame->size));
	return reopen(ctx, frame, size, ipv4);
}

/* Not static, so that the verifier walks the loop once. */
__attribute__((noinline)) int ni_copy_cells(struct xdp_md *ctx, __u8 offset, __u32 cell)
{
	copy_cells(frame_start(ctx), frame_end(ctx), offset, cell);
	return 0;
}

NI_INLINE void frame_fill(void *ctx, const struct frame *frame, __u8 offset, __u32 cell)
{
	(void)frame;
	ni_copy_cells(ctx, offset, cell);
}

NI_INLINE enum verdict on_query(struct xdp_md *ctx, struct ethhdr *eth, const void *end,
				const bool ipv4)
{
	struct frame frame = {eth, end, frame_size(eth, end)};
	enum verdict verdict = respond(ctx, &frame, ipv4);

	return unlikely(verdict == VERDICT_PASS) ? pass_up(ctx, ipv4) : verdict;
}

NI_OUT_OF_LINE enum verdict on_node_query(struct xdp_md *ctx, struct ethhdr *eth, const void *end)
{
	return on_query(ctx, eth, end, false);
}

NI_OUT_OF_LINE enum verdict on_icmp4(struct xdp_md *ctx)
{
	return is_domain_request(ctx) ? on_query(ctx, frame_start(ctx), frame_end(ctx), true)
				      : VERDICT_PASS;
}

SEC("xdp.frags")
int nixdp(struct xdp_md *ctx)
{
	struct ethhdr *eth = frame_start(ctx);
	const void *end = frame_end(ctx);

	switch (sort_frame(eth, end)) {
	case SORT_NODE_QUERY:
		return on_node_query(ctx, eth, end);
	case SORT_ICMP4:
		return on_icmp4(ctx);
	case SORT_EXTENDED:
		return pass_up(ctx, false);
	case SORT_CUT_SHORT:
		return on_cut_short(ctx);
	default:
		return XDP_PASS;
	}
}
