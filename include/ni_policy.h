/* SPDX-License-Identifier: MIT */
/*
 * Who may ask, in a form whose cost hardly depends on the rules or on the source.
 *
 * The upper half of an address is its network, and the lower half its host. Each has an axis, cut
 * into spans wherever the verdict changes. A network's span is denied or allowed as a whole,
 * unless a rule longer than /64 splits it. Then it has a row with a verdict for each span of hosts.
 *
 * Two searches of 64 bits cost far less than one of 128, since a CPU runs them side by side.
 * Most allowed sources need neither, since one bit of a grid gives their verdict.
 */
#pragma once

#include "ni_ip.h"

/* The compiler forgets what it knew of the variable, so it adds no branch and drops no bound. */
#define NI_OPAQUE(variable) __asm__("" : "+r"(variable))

enum {
	NI_SPANS = 264,
	NI_RANGES_MAX = (NI_SPANS - 1) / 2, /* of allowed addresses; each makes two cuts */
	NI_SHORT_SEARCH = 16,
	NI_LONG_SEARCH = 256,
	NI_GRID_BLOCKS = 2048,
};

/* What a span of networks holds. */
enum {
	NI_NETWORK_DENIED,
	NI_NETWORK_ALLOWED,
	NI_NETWORK_SPLIT, /* plus the number of its row */
};

/*
 * The sign of a difference orders only numbers of 63 bits. So each span's last value is kept for
 * either value of the top bit: without that bit, and clamped to between -1 and the greatest.
 */
struct ni_axis {
	__u64 count;
	__s64 last[2][NI_SPANS];
};

/*
 * Blocks of 2^`order` networks each, from a scope's first allowed network to its last. It leaves
 * out ::/64 and the groups, which are no ordinary sources.
 */
struct ni_grid {
	__u64 first;
	__u64 order;
	__u8 allowed[NI_GRID_BLOCKS / 8]; /* a bit for each block that is allowed as a whole */
};

/* The value of ni_policy. Both counts are 0 if the rules did not fit. */
struct ni_policy {
	struct ni_axis networks;
	struct ni_axis hosts;
	__u8 verdicts[NI_SPANS];                /* by span of networks */
	__u8 rows[NI_RANGES_MAX][NI_SPANS / 8]; /* a bit for each span of hosts */
};

/* If it does not, the source may still be allowed. */
NI_INLINE int ni_grid_allows(const struct ni_grid *grid, __u64 network)
{
	__u64 block = (network - grid->first) >> grid->order;

	return block < NI_GRID_BLOCKS && ni_bit(grid->allowed, block);
}

/*
 * Skips `stride` spans if they all end before `key`. A branch would be mispredicted. With a mask of
 * the sign, as is usual, the verifier of Linux 6.12 walks both outcomes of every step.
 */
NI_INLINE const __s64 *ni_skip(const __s64 *last, __s64 key, const __u64 stride)
{
	__u64 ended = last[stride - 1] - key;

	NI_OPAQUE(ended);
	ended >>= 63;
	NI_OPAQUE(ended);
	return last + ended * stride;
}

/* A binary search. Spans past the count never end, so it may take more steps than it needs. */
NI_INLINE __u64 ni_span_of(const struct ni_axis *axis, __u64 value)
{
	const __s64 *start = axis->last[value >> 63], *last = start;
	__s64 key = (__s64)(value << 1 >> 1);

	if (axis->count > NI_SHORT_SEARCH) {
		if (axis->count > NI_LONG_SEARCH)
			last = ni_skip(last, key, NI_SPANS - NI_LONG_SEARCH);
#pragma GCC unroll 4
		for (__u64 stride = NI_LONG_SEARCH / 2; stride >= NI_SHORT_SEARCH; stride /= 2)
			last = ni_skip(last, key, stride);
	}
#pragma GCC unroll 4
	for (__u64 stride = NI_SHORT_SEARCH / 2; stride; stride /= 2)
		last = ni_skip(last, key, stride);
	NI_OPAQUE(last);
	return (__u64)((const void *)last - (const void *)start) / sizeof(*last);
}

/* The halves of the source are in the CPU's byte order. The bounds are for the verifier. */
NI_INLINE int ni_policy_allows(const struct ni_policy *policy, __u64 network, __u64 host)
{
	__u64 span = ni_span_of(&policy->networks, network), row;

	NI_OPAQUE(span);
	if (span >= NI_SPANS)
		return 0;
	row = policy->verdicts[span];
	if (__builtin_expect(row == NI_NETWORK_ALLOWED, 1))
		return 1;
	if (row == NI_NETWORK_DENIED)
		return 0;
	row -= NI_NETWORK_SPLIT;
	span = ni_span_of(&policy->hosts, host);
	NI_OPAQUE(span);
	NI_OPAQUE(row);
	return row < NI_RANGES_MAX && span < NI_SPANS && ni_bit(policy->rows[row], span);
}
