/* SPDX-License-Identifier: MIT */
/* What the benchmark's XDP programs and the probe share about the load on one queue. */
#pragma once

#include <linux/types.h>

enum {
	LANES = 2,
	/* Ethernet's shortest frame, and room for a name subject. */
	QUERY_MIN = 60,
	QUERY_MAX = 104,
	/* A loop starts from frames this long, so its buffers are as large as a NIC's. */
	SEED_SIZE = 1400,
	SAMPLE_EVERY = 1024,
	SAMPLES = 8,
	/* Two cache lines, because processors fetch them in pairs. */
	LANE_ALIGNMENT = 128,
};

struct lane {
	/* Set by the probe. The program stops by itself at either bound, should the probe die. */
	__u32 running;
	__u32 query_size;
	__u32 reply_size;
	__u8 reply_type;
	__u8 is_ipv4;
	__u8 varied;       /* the offset in the source of the word that differs */
	__u32 source_mask; /* one less than the number of sources, which is a power of two */
	__u64 deadline_ns;
	__u64 max_replies;
	__u8 query[QUERY_MAX];

	__u64 chance; /* the state of the generator that picks a source */

	/* Set by the program. */
	__u64 replies;
	__u64 retired; /* replies that were not turned into another query */
	__u64 sampled;
	__u8 samples[SAMPLES][SEED_SIZE];
} __attribute__((aligned(LANE_ALIGNMENT)));
