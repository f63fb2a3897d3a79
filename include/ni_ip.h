/* SPDX-License-Identifier: MIT */
/* An address as two machine words, for comparing and hashing. IPv4 is in mapped form. */
#pragma once

#include <linux/types.h>

#define NI_INLINE static inline __attribute__((always_inline))

/* May stand for any 16 bytes that are aligned like a word. Both halves keep network order. */
struct ni_ip {
	__u64 first;
	__u64 second;
} __attribute__((may_alias));

NI_INLINE int ni_ip_equal(const struct ni_ip *a, const struct ni_ip *b)
{
	return a->second == b->second && a->first == b->first;
}

/*
 * `seed` is random, odd and secret. Multiplying carries bits upward only, so each half is folded
 * down first, and callers use the top of the result.
 */
NI_INLINE __u64 ni_ip_hash(const struct ni_ip *ip, __u64 seed)
{
	__u64 mixed = (ip->first ^ ip->first >> 32) * seed ^ ip->second;

	return (mixed ^ mixed >> 32) * seed;
}

/*
 * Link-local addresses and global ones lie far apart, so some small tables exist once for each.
 * This tells them apart without a branch: it is 1 if an address starts with fe or ff.
 */
enum {
	NI_SCOPES = 2,
};

NI_INLINE __u64 ni_scope(__u8 first_byte)
{
	return (first_byte + 2ULL) >> 8;
}

NI_INLINE int ni_bit(const __u8 *bits, __u64 number)
{
	return bits[number / 8] >> number % 8 & 1;
}

/* Spreads a hash over `count` slots, without a division. */
NI_INLINE __u32 ni_slot(__u64 hash, __u32 count)
{
	return (__u32)((hash >> 32) * count >> 32);
}
