/* SPDX-License-Identifier: MIT */
/*
 * The frames that the program knows, and checksums over them.
 *
 * Where the CPU needs aligned access, the verifier takes a frame to start NI_FRAME_SKEW bytes after
 * a multiple of 8, and refuses any load or store that is then misaligned.
 */
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include "frame.h"

enum {
	/* A frame this long can only be a padded query, and may go on in other buffers. */
	QUERY_FRAME_MAX = 256,
	EXTENSION_HEADERS_MAX = 4,
	EXTENSION_UNIT = 8,
	IPV6_FRAGMENT_OFFSET = 0xfff8,
	IPV6_MORE_FRAGMENTS = 0x0001,
	IPV4_FRAGMENT_OFFSET = 0x1fff,
	IPV4_MORE_FRAGMENTS = 0x2000,
	NEVER_SHED = 0x1, /* added to an offset, which is even */
	VLAN_ID_BITS = 0x0fff,
	IPV4_LOOPBACK_NET = 127,
	MAC_GROUP_BIT = 0x01,
};

/* What follows the Ethernet header of a query with no extension headers... */
struct node_packet {
	struct ipv6hdr ip;
	struct ni_header ni;
	__u8 data[];
};

/* ...and of an RFC 1788 request with no options. */
struct domain_packet {
	struct iphdr ip;
	struct ni_domain_header icmp;
	__u8 data[];
};

enum {
	/* Of those that the fast path answers, without padding. */
	QUERY_SIZE_MAX = ETH_HLEN + sizeof(struct node_packet) + sizeof(struct in6_addr),
};

struct tagged_header {
	__u8 macs[2 * ETH_ALEN];
	__be16 tag_type;
	__be16 tag;
	__be16 ethertype;
};

struct fragment_header {
	__u8 nexthdr;
	__u8 reserved;
	__be16 offset_and_flags;
	__be32 identification;
};

typedef __u16 __attribute__((may_alias)) word16;
typedef __u32 __attribute__((may_alias)) word32;
typedef __u64 __attribute__((may_alias)) word64;

/* For frame_peek(). */
union scratch {
	struct {
		__u8 skew[NI_FRAME_SKEW];
		struct ethhdr eth;
	};
	struct ipv6hdr ip6;
	struct iphdr ip4;
	struct ni_header ni;
	word64 alignment;
};

NI_INLINE bool fits(const void *at, __u32 size, const void *end)
{
	return at + size <= end;
}

NI_INLINE bool has_headers(const struct ethhdr *eth, const void *end, const bool ipv4)
{
	return fits(eth + 1, ipv4 ? sizeof(struct domain_packet) : sizeof(struct node_packet), end);
}

NI_INLINE const struct ni_ip *as_ip(const void *bytes)
{
	return bytes;
}

NI_INLINE struct ni_ip mapped(__be32 address)
{
	union {
		__be32 words[4];
		struct ni_ip ip;
	} form = {{0, 0, bpf_htonl(0xffff), address}};

	return form.ip;
}

NI_INLINE struct ni_ip source_of(const struct ethhdr *eth, const bool ipv4)
{
	const struct ipv6hdr *ip6 = (const void *)(eth + 1);
	const struct iphdr *ip4 = (const void *)(eth + 1);
	const word64 *words = (const void *)&ip6->saddr;

	return ipv4 ? mapped(ip4->saddr) : (struct ni_ip){words[0], words[1]};
}

/* Our MAC lies as it does in a frame, so that both are read in the same aligned pieces. */
NI_INLINE bool is_for_our_mac(const struct ni_host *host, const struct ethhdr *eth)
{
	/* Through its packed field, clang would load each byte apart. */
	const word16 *theirs = (const void *)eth, *ours = (const void *)host->mac;

	return *(const word32 *)&ours[1] == *(const word32 *)&theirs[1] && ours[0] == theirs[0];
}

NI_INLINE __u8 first_byte(const void *bytes)
{
	return *(const __u8 *)bytes;
}

/*
 * No extension header is numbered between hop-by-hop and routing, but TCP and UDP are. The
 * subtraction makes that one compare; given two, clang 14 spends more than is_extension() does.
 */
NI_INLINE bool is_plain_payload(__u8 next_header)
{
	return next_header - 1U < IPPROTO_ROUTING - 1;
}

NI_INLINE bool is_extension(__u8 next_header)
{
	return next_header == IPPROTO_HOPOPTS || next_header == IPPROTO_ROUTING ||
	       next_header == IPPROTO_FRAGMENT || next_header == IPPROTO_DSTOPTS;
}

/*
 * The offset in the frame of the ICMPv6 header, or 0. A first fragment adds NEVER_SHED: dropping it
 * would leave its siblings holding reassembly memory that other traffic needs.
 */
NI_VERIFIED_ONCE int ni_find_icmp6(hook_context *ctx, __u8 next)
{
	__u32 offset = ETH_HLEN + sizeof(struct ipv6hdr), never_shed = 0;
	union scratch scratch;

	for (int i = 0; i < EXTENSION_HEADERS_MAX && is_extension(next); i++) {
		const struct ipv6_opt_hdr *header =
			frame_peek(ctx, offset, EXTENSION_UNIT, &scratch);
		const struct fragment_header *fragment = (const void *)header;

		if (!header)
			return 0;
		if (next == IPPROTO_FRAGMENT &&
		    fragment->offset_and_flags & bpf_htons(IPV6_FRAGMENT_OFFSET))
			return 0;
		if (next == IPPROTO_FRAGMENT &&
		    fragment->offset_and_flags & bpf_htons(IPV6_MORE_FRAGMENTS))
			never_shed = NEVER_SHED;
		/* A routed packet may be on its way to another node. */
		if (next == IPPROTO_ROUTING && ((const struct ipv6_rt_hdr *)header)->segments_left)
			never_shed = NEVER_SHED;
		next = header->nexthdr;
		offset += (header->hdrlen + 1U) * EXTENSION_UNIT;
	}
	return next == IPPROTO_ICMPV6 ? (int)(offset + never_shed) : 0;
}

/* Words are summed as they lie in memory, which is right in either byte order (RFC 1071). */
NI_INLINE __u64 sum_words(const void *bytes, const __u32 size)
{
	const word32 *words = bytes;
	__u64 sum = 0;

#pragma unroll
	for (__u32 i = 0; i < size / sizeof(*words); i++)
		sum += words[i];
	return sum;
}

/*
 * Folds a sum that is not 0 and is below 2^48. Multiplying by (2^64 - 1) / 65535 leaves the
 * remainder modulo 65535 in the top 16 bits, with 0 as all ones: one's-complement addition.
 */
NI_INLINE __u64 fold(__u64 sum)
{
	return sum * (~0ULL / 0xffff) >> 48;
}

NI_INLINE bool sum_is_valid(__u64 sum)
{
	return fold(sum) == 0xffff;
}

NI_INLINE __u16 checksum(__u64 sum)
{
	return (__u16)~fold(sum);
}
