/* SPDX-License-Identifier: MIT */
/*
 * All that differs between the hooks. ni_xdp.bpf.c and ni_tc.bpf.c each define these operations,
 * and the other headers reach the frame and its link through them alone. `ctx` is the hook's own
 * context, whose type they name `hook_context` beforehand.
 */
#pragma once

#include "maps.h"

enum verdict {
	VERDICT_DROP = XDP_DROP,
	VERDICT_PASS = XDP_PASS,
	VERDICT_SEND = XDP_TX,
};

/* A query in one piece of memory, where it can be read and turned into its reply. */
struct frame {
	struct ethhdr *eth;
	const void *end;
	long size;
};

/* The link that the frame came in on. Never NULL, but the verifier may not know that. */
NI_INLINE struct ni_link *this_link(void);
NI_INLINE __u32 entry_of(const struct ni_link *link);
/* The link's tokens on this CPU. */
NI_INLINE __u32 *tokens_of(const struct ni_link *link, struct ni_cpu *cpu);

/* A frame that came with no Ethernet header gets one with MACs of zeros, and offsets count it. */
NI_INLINE const struct ethhdr *frame_ethernet(void *ctx, struct ethhdr *scratch);

/* Later bytes of the frame as it came, or NULL. They may be copied to `scratch`, word-aligned. */
NI_INLINE const void *frame_peek(void *ctx, __u32 offset, __u32 size, void *scratch);

/* Copies bytes of the frame as it came. Returns 0 on success. */
NI_INLINE long frame_load(void *ctx, __u32 offset, void *to, __u32 size);

/* The headers of a query that is being passed up say that the frame is this long. */
NI_INLINE void frame_expect(void *ctx, long size);

/* Whether the kernel is known to have accepted the checksum, so that the stack won't check it. */
NI_INLINE bool frame_is_verified(void *ctx);

/* Both keep the query's headers at the start. If growing fails, nothing has changed. */
NI_INLINE bool frame_grow(void *ctx, struct frame *frame, long size, bool ipv4);
NI_INLINE bool frame_shrink(void *ctx, struct frame *frame, long size, bool ipv4);

/* Fills the frame behind its headers with the answer's body. */
NI_INLINE void frame_fill(void *ctx, const struct frame *frame, const struct ni_answer *answer,
			  bool ipv4);
