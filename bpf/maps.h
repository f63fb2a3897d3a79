/* SPDX-License-Identifier: MIT */
/* The maps of both hooks. Those that a reply reads are arrays, whose lookups the kernel inlines. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "ni_maps.h"
#include "ni_view.h"

#define NI_OUT_OF_LINE static __attribute__((noinline))

/*
 * The verifier walks a function that is not static once, and any other once for each way to reach
 * it. Verifying is most of the time that attaching takes.
 */
#define NI_VERIFIED_ONCE __attribute__((noinline))

/* With ten registers, it matters which path the compiler keeps them for. */
#ifndef likely
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#endif

enum {
	RING_TEMPLATE_SIZE = 64 * 1024, /* a page, of any size */
	REPLY_FRAME_MAX = ETH_HLEN + NI_PACKET_MAX,
	/* The longest reply, and the rest of its last cell. */
	COPY_SIZE = NI_FRAME_SKEW + REPLY_FRAME_MAX + NI_CELL_SIZE,
};

/* What each CPU keeps to itself, so that a reply writes no shared cache line. */
struct ni_cpu {
	__u64 jiffies; /* when the lease was last found to hold */
	__u64 now;
	__u32 tokens;                              /* the interface's, at the XDP hook */
	__u32 entry;                               /* of the last query's link, at the tc hook */
	__u32 credits[NI_SOURCE_SETS];             /* the sources' tokens, by hash */
	__u64 copy[COPY_SIZE / sizeof(__u64) + 1]; /* of the frame, at the tc hook */
};

/* The control plane writes these through mmap(), and sizes them. */
#define SHARED_ARRAY(name, value_type)             \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__uint(max_entries, 1);            \
		__type(key, __u32);                \
		__type(value, struct value_type);  \
	} name SEC(".maps")

#define PER_CPU(name, value_type)                        \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); \
		__uint(max_entries, 1);                  \
		__type(key, __u32);                      \
		__type(value, struct value_type);        \
	} name SEC(".maps")

SHARED_ARRAY(ni_limits, ni_source_set);
SHARED_ARRAY(ni_addresses, ni_address);
SHARED_ARRAY(ni_answers, ni_answer);
SHARED_ARRAY(ni_bodies, ni_cell);
SHARED_ARRAY(ni_policy, ni_policy);
PER_CPU(ni_cpu, ni_cpu);
PER_CPU(ni_counters, ni_counters);

#define HASH_BY_IFINDEX(name, value_type)             \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, 1);               \
		__type(key, __u32);                   \
		__type(value, value_type);            \
	} name SEC(".maps")

HASH_BY_IFINDEX(ni_view, struct ni_view);

/* Empty until the worker puts its ring here. Any ring fits; the size is only a template's. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_RINGBUF);
			__uint(max_entries, RING_TEMPLATE_SIZE);
		});
} ni_ring SEC(".maps");

/* These are set before loading. The verifier removes all that handles what is off. */
const volatile bool icmp4;      /* some link answers RFC 1788 */
const volatile bool bare_links; /* some link has no Ethernet header */
const volatile bool no_ipsec;   /* the kernel lacks the helper that tells of it */
/* Tells a supervisor whether an attached program is the one that it would load itself. */
const volatile __u64 build_id;
const volatile __u64 namespace_cookie;

NI_INLINE void *element(void *map, __u32 index)
{
	return bpf_map_lookup_elem(map, &index);
}
