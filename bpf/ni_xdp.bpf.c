// SPDX-License-Identifier: MIT
/*
 * The fast path at the XDP hook, where a query becomes its reply in place. nixdp() lets other
 * traffic go after a few compares, with no map lookup. The work is in functions of its own, so that
 * the entry does not pay for their registers and stack. Inlining ni_on_node_query() would gain
 * queries 5%, and cost every other frame up to 2.5 ns on CPUs with return thunks.
 */
typedef struct xdp_md hook_context;

#include "respond.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

enum {
	/* Of the 256 bytes before a frame, the kernel and some drivers need the rest to send it. */
	HEADROOM_SPARE = 192,
	WHOLE_CELLS_MASK = 0x7ff & -NI_CELL_SIZE, /* covers the longest reply */
};

/* A variable needs no lookup at all. bpftool shows it as the map ni_xdp.bss. */
struct ni_link state;

/* Set to 1 with state.split_headers, as proof: the worker can write that, but not this. */
PER_CPU(ni_split, ni_flag);

NI_INLINE struct ni_link *this_link(void)
{
	return &state;
}

NI_INLINE __u32 entry_of(const struct ni_link *link)
{
	(void)link;
	return 0;
}

NI_INLINE __u32 *tokens_of(const struct ni_link *link, struct ni_cpu *cpu)
{
	(void)link;

	return &cpu->tokens;
}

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
NI_INLINE const void *frame_peek(void *ctx, __u32 offset, __u32 size, void *scratch)
{
	/* If it may load these ahead of a loop, clang 14 keeps only 32 bits of each. */
	const volatile struct xdp_md *fresh = ctx;
	const void *at = (void *)(long)fresh->data + offset;

	(void)scratch;
	if (!fits(at, size, (void *)(long)fresh->data_end))
		return NULL;
	__builtin_assume(at != NULL);
	return at;
}

NI_INLINE const struct ethhdr *frame_ethernet(void *ctx, struct ethhdr *scratch)
{
	return frame_peek(ctx, 0, sizeof(*scratch), scratch);
}

NI_INLINE long frame_load(void *ctx, __u32 offset, void *to, __u32 size)
{
	return bpf_xdp_load_bytes(ctx, offset, to, size);
}

/* A frame ended early. If it goes on in another buffer, this driver hides queries from XDP. */
NI_OUT_OF_LINE enum verdict on_cut_short(struct xdp_md *ctx)
{
	long size = frame_size(frame_start(ctx), frame_end(ctx));
	struct ni_flag *flag;

	if (state.split_headers || size >= QUERY_SIZE_MAX ||
	    (long)bpf_xdp_get_buff_len(ctx) <= size)
		return VERDICT_PASS;
	flag = element(&ni_split, 0);
	if (flag)
		flag->raised = true;
	state.split_headers = true;
	return VERDICT_PASS;
}

NI_INLINE void frame_expect(void *ctx, long size)
{
	if (unlikely(size > frame_size(frame_start(ctx), frame_end(ctx))))
		on_cut_short(ctx);
}

NI_INLINE bool frame_is_verified(void *ctx)
{
	(void)ctx;
	return false;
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

/* Fills the frame from `to` to its end, which is less than a cell away. */
NI_INLINE void copy_rest(void *to, const void *end, const void *from, const bool ipv4)
{
#pragma unroll
	for (__u32 size = NI_CELL_SIZE / 2; size; size /= 2) {
		/* A list of addresses has ended by now. */
		if (size == sizeof(word16) && to >= end)
			return;
		if (!fits(to, size, end))
			continue;
		copy_body(to, from, size, ipv4);
		to += size;
		from += size;
	}
}

/*
 * Fills the frame behind the body's first cell. Where the whole cells end is worked out anew, so
 * the verifier walks copy_rest() only once.
 */
NI_INLINE int copy_cells(struct xdp_md *ctx, __u32 cell, const bool ipv4)
{
	const __u32 offset = body_offset(ipv4) + NI_CELL_SIZE;
	const void *end = frame_end(ctx), *from;
	void *to = frame_start(ctx) + offset;
	__u64 whole = frame_size(to, end) & WHOLE_CELLS_MASK;

#pragma nounroll
	for (int i = 0; i < NI_BODY_CELLS_MAX && fits(to, NI_CELL_SIZE, end); i++) {
		from = element(&ni_bodies, cell + i);
		if (!from)
			return 0;
		copy_body(to, from, NI_CELL_SIZE, ipv4);
		to += NI_CELL_SIZE;
	}
	from = element(&ni_bodies, cell + whole / NI_CELL_SIZE);
	if (from)
		copy_rest(frame_start(ctx) + offset + whole, end, from, ipv4);
	return 0;
}

NI_VERIFIED_ONCE int ni_copy_cells6(struct xdp_md *ctx, __u32 cell)
{
	return copy_cells(ctx, cell, false);
}

NI_VERIFIED_ONCE int ni_copy_cells4(struct xdp_md *ctx, __u32 cell)
{
	return icmp4 ? copy_cells(ctx, cell, true) : 0;
}

/* Plain stores beat a helper call at these sizes. */
NI_INLINE void frame_fill(void *ctx, const struct frame *frame, const struct ni_answer *answer,
			  const bool ipv4)
{
	void *to = (void *)frame->eth + body_offset(ipv4);

	if (to >= frame->end)
		return;
	if (likely(!fits(to, NI_CELL_SIZE, frame->end))) {
		copy_rest(to, frame->end, &answer->body, ipv4);
		return;
	}
	copy_body(to, &answer->body, NI_CELL_SIZE, ipv4);
	(ipv4 ? ni_copy_cells4 : ni_copy_cells6)(ctx, answer->cell);
}

NI_INLINE enum verdict on_query(struct xdp_md *ctx, const bool ipv4)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	struct ethhdr *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	struct frame frame = {eth, end, frame_size(eth, end)};
	enum verdict verdict = cpu ? respond(ctx, &state, cpu, &frame, ipv4) : VERDICT_PASS;

	return unlikely(verdict == VERDICT_PASS) ? ni_pass_up(ctx, ipv4) : verdict;
}

NI_VERIFIED_ONCE int ni_on_node_query(struct xdp_md *ctx)
{
	return on_query(ctx, false);
}

NI_VERIFIED_ONCE int ni_on_icmp4(struct xdp_md *ctx)
{
	return icmp4 && is_domain_request(ctx) ? on_query(ctx, true) : VERDICT_PASS;
}

/* Moves the start of the frame by `change`, and writes `size` bytes there. */
NI_INLINE bool replace_head(struct xdp_md *ctx, int change, const void *head, __u32 size)
{
	return !bpf_xdp_adjust_head(ctx, change) &&
	       !bpf_xdp_store_bytes(ctx, 0, (void *)head, size);
}

/* The tag comes off, as the stack's reply has none. A frame that is passed up gets it back. */
NI_INLINE enum verdict on_priority_tag(struct xdp_md *ctx, const struct tagged_header *frame,
				       const void *end)
{
	enum frame_type type = classify_packet(frame->ethertype, frame + 1, end);
	struct tagged_header header;
	enum verdict verdict;

	if (type == FRAME_OTHER || type == FRAME_UNUSUAL)
		return VERDICT_PASS;
	header = *frame;
	if (!replace_head(ctx, sizeof(header) - ETH_HLEN, header.macs, sizeof(header.macs)))
		return VERDICT_PASS;
	if (type == FRAME_ICMP4 && !is_domain_request(ctx))
		verdict = VERDICT_PASS;
	else if (type == FRAME_EXTENDED || !owns_priority_tags(&state))
		verdict = ni_pass_up(ctx, type == FRAME_ICMP4);
	else
		verdict = type == FRAME_ICMP4 ? ni_on_icmp4(ctx) : ni_on_node_query(ctx);
	if (verdict == VERDICT_PASS)
		replace_head(ctx, ETH_HLEN - (int)sizeof(header), &header, sizeof(header));
	return verdict;
}

/* As one call, both cases lie behind the entry's exit, so other traffic jumps over neither. */
NI_OUT_OF_LINE enum verdict on_unusual(struct xdp_md *ctx)
{
	const struct tagged_header *frame = frame_start(ctx);
	const void *end = frame_end(ctx);

	if (fits(frame + 1, sizeof(struct domain_packet), end) &&
	    (frame->tag_type == bpf_htons(ETH_P_8021Q) ||
	     frame->tag_type == bpf_htons(ETH_P_8021AD)))
		return on_priority_tag(ctx, frame, end);
	return on_cut_short(ctx);
}

SEC("xdp.frags")
int nixdp(struct xdp_md *ctx)
{
	struct ethhdr *eth = frame_start(ctx);

	switch (classify_frame(eth, frame_end(ctx))) {
	case FRAME_NODE_QUERY:
		return ni_on_node_query(ctx);
	case FRAME_ICMP4:
		return ni_on_icmp4(ctx);
	case FRAME_EXTENDED:
		return ni_pass_up(ctx, false);
	case FRAME_UNUSUAL:
		return on_unusual(ctx);
	default:
		return XDP_PASS;
	}
}
