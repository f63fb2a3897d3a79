/* SPDX-License-Identifier: MIT */
/* The maps. All are arrays but the ring, because the kernel inlines array lookups. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "ni_maps.h"

#define NI_OUT_OF_LINE static __attribute__((noinline))

/*
 * The verifier walks a function that is not static once, and any other once for each way to reach
 * it. Each link has its own copy of the program, so the time to verify it is paid for each.
 */
#define NI_VERIFIED_ONCE __attribute__((noinline))

/* With ten registers, it matters which path the compiler keeps them for. */
#ifndef likely
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#endif

enum {
	CREDIT_SLOTS = 16,
	EVENT_RING_SIZE = 512 * 1024,
	REPLY_FRAME_MAX = ETH_HLEN + NI_PACKET_MAX,
	COPY_OFFSET = 2, /* aligns the IP header */
	COPY_CELLS_START_MAX =
		256, /* all that the verifier knows of where ni_copy_cells() starts */
	COPY_SIZE = COPY_OFFSET + COPY_CELLS_START_MAX + NI_BODY_CELLS_MAX * NI_CELL_SIZE,
};

/* Tokens that a CPU has taken from one source's bucket and not yet spent. */
struct ni_credit {
	struct ni_ip source;
	__u64 tokens;
	__u64 taken_at;
};

/* What each CPU keeps to itself, so that a reply writes no shared cache line. */
struct ni_cpu {
	__u64 jiffies; /* when the lease was last found to hold */
	__u64 now;
	__u64 interface_tokens;
	struct ni_credit credits[CREDIT_SLOTS];
	__u64 copy[COPY_SIZE / sizeof(__u64) + 1]; /* of the frame, at the tc hook */
};

/* The control plane writes these through mmap(), and sizes the four that follow the host. */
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

SHARED_ARRAY(ni_limits, ni_limits);
SHARED_ARRAY(ni_addresses, ni_address);
SHARED_ARRAY(ni_answers, ni_answer);
SHARED_ARRAY(ni_bodies, ni_cell);
SHARED_ARRAY(ni_policy, ni_rule);
PER_CPU(ni_cpu, ni_cpu);
PER_CPU(ni_counters, ni_counters);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, EVENT_RING_SIZE);
} ni_events SEC(".maps");

/* A variable needs no lookup at all. bpftool shows it as the map ni_xdp.bss. */
struct ni_state state;

/* Set before loading. While it is off, the verifier removes all that handles IPv4. */
const volatile bool icmp4;

NI_INLINE void *element(void *map, __u32 index)
{
	return bpf_map_lookup_elem(map, &index);
}
