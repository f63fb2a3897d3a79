/* SPDX-License-Identifier: MIT */
/*
 * The maps that the control plane fills and the fast path reads.
 *
 * ni_addresses, ni_answers, ni_bodies and ni_policy are arrays in two halves, and all links of a
 * program share them. The control plane writes only where no run of the program can be reading:
 * the idle half, or behind what the live half holds. It describes that in a struct ni_host for each
 * link, and then makes that host live with one store. An answer therefore comes from one state of
 * the host, and takes no lock.
 *
 * bpftool prints the names of the fields, so they are an interface.
 */
#pragma once

#include <linux/if_ether.h>

#include "ni_limiter.h"
#include "ni_outcomes.h"
#include "ni_policy.h"

#define NI_LEASE_NS 3000000000ULL
#define NI_GOLDEN_RATIO 0x9e3779b97f4a7c15ULL
#define NI_ADDRESS_BYTES(name) __u8 name[16] __attribute__((aligned(8)))

enum {
	NI_EVENT_RING_SIZE = 512 * 1024,
	NI_FRAME_SKEW = 2, /* before an Ethernet header, it aligns the IP header */
	NI_FILTER_ORDER = 11,
	NI_CELL_SIZE = 64,
	NI_BODY_CELLS_MAX = (NI_DOMAIN_DATA_MAX + NI_CELL_SIZE - 1) / NI_CELL_SIZE,
	NI_EVENT_MESSAGE_MAX = sizeof(struct ni_header) + 256,

	/* A row of ni_answers: Node Addresses for each choice of scopes, then IPv4 Addresses. */
	NI_SCOPES_SHIFT = 2,
	NI_COLUMN_IPV4 = (NI_FLAGS_SCOPES >> NI_SCOPES_SHIFT) + 1,
	NI_COLUMNS,
};

/* The value of ni_bodies. Zeros fill a body's last cell. */
struct ni_cell {
	__u8 bytes[NI_CELL_SIZE] __attribute__((aligned(8)));
};

/* The value of ni_answers: how a query ends, with the reply ready but for the query's fields. */
struct ni_answer {
	__u8 ip_start[8] __attribute__((aligned(8))); /* the start of the IP header */
	__u8 type_and_code[2];
	__be16 flags;
	__u16 sum; /* of all that is checksummed but the addresses, the Qtype and the nonce */
	__u16 frame_size; /* 0 if there is no reply */
	__u32 cell;       /* where its body goes on in ni_bodies */
	__u8 kind;
	__u8 outcome;        /* NI_PASSED if only the control plane can answer */
	__u8 counter;        /* ni_counter_index() of those two */
	__u8 by_subject;     /* the real answer depends on the subject */
	struct ni_cell body; /* the start of it, which is often all */
};

/* What XDP may do with an address. With none of these it still knows the address as ours. */
enum ni_address_flag {
	NI_ADDRESS_USED = 0x01, /* the slot is not empty */
	NI_ADDRESS_IPV4 = 0x02,
	NI_ADDRESS_SUBJECT = 0x04,     /* answer queries about it */
	NI_ADDRESS_DESTINATION = 0x08, /* answer queries sent to it */
	NI_ADDRESS_NAMED = 0x10,       /* the host's prepared Node Name reply is right for it */
};

/* The value of ni_addresses. */
struct ni_address {
	NI_ADDRESS_BYTES(address);
	__u32 row; /* where its link's answers start in ni_answers */
	__u16 flags;
	__u16 sum; /* of the address, for checksums */
	/* In the host's table, these two say which links take queries to it. */
	__u32 vrf;
	__u32 stack; /* the lowest link below its own, or 0 */
};

/* A cuckoo table in ni_addresses: an address is in one of two slots, or nowhere. */
struct ni_table {
	__u64 seeds[2]; /* one for each of an address's slots */
	__u32 first;
	__u32 count;
};

/* A bit for each IPv6 address in a link's tables. A source whose bit is clear is none of them. */
struct ni_filter {
	__u8 bits[NI_SCOPES][(1 << NI_FILTER_ORDER) / 8];
};

/* The hash need not be secret: a source that meets a set bit is only looked up. */
NI_INLINE __u64 ni_filter_bit(const struct ni_ip *ip)
{
	return (ip->first + ip->second) * NI_GOLDEN_RATIO >> (64 - NI_FILTER_ORDER);
}

/* In the order in which they are searched. */
enum ni_table_scope {
	NI_TABLE_OWN,  /* the link's addresses */
	NI_TABLE_HOST, /* all that count on any link. Links that see them alike share it. */
	NI_TABLE_COUNT,
};

enum ni_source_class {
	NI_CLASS_ALLOWED, /* policy allows the source */
	NI_CLASS_DENIED,  /* it does not */
	NI_CLASS_CORRUPT, /* the checksum is bad */
	NI_CLASS_COUNT,
};

/* One state of the host, as one link sees it. */
struct ni_host {
	__u8 skew[NI_FRAME_SKEW];
	__u8 mac[ETH_ALEN];
	__u8 loopback;
	__u8 bare; /* its frames have no Ethernet header */
	__u8 icmp4;
	__u8 paused; /* frames can't be trusted to be this interface's own; no address is listed */
	/* Nearly every query goes to the link's first address of a scope, which needs no lookup. */
	struct ni_address usual[NI_SCOPES]; /* may be empty */
	struct ni_table tables[NI_TABLE_COUNT];
	/* Which of other links' addresses it takes queries to. */
	__u8 takes_family[2]; /* IPv6 and IPv4 */
	__u32 vrf;
	__u32 stack; /* the lowest link of its stack, if any stands on it; and else 0 */

	__u32 policies[2]; /* the indexes in ni_policy, for IPv6 and for IPv4 */
	__u32 node_row;    /* the answers for A=1 */
	/* Where the answers by kind of query start in ni_answers, for each source class. */
	__u32 kind_rows[NI_CLASS_COUNT];
	struct ni_answer welcome[NI_KIND_COUNT]; /* the allowed class's row, with no lookup */
	struct ni_grid grids[NI_SCOPES];         /* of the IPv6 policy */
	struct ni_filter filter;
};

/* The value of ni_links at the tc hook, and an XDP program's one variable. */
struct ni_link {
	__u64 lease_end; /* by the coarse monotonic clock. After it, the program passes everything.
			  */
	__u32 live;      /* which of `hosts` */
	__u32 watched;   /* a monitor wants events */
	__u32 ifindex;   /* 0 in an entry that serves no link */
	__u32 entry;     /* its own key in ni_links, ni_counters and ni_tokens */
	__u64 events_lost;
	__u64 split_headers; /* XDP has met a frame whose headers went on in a second buffer */
	struct ni_limiter limiter;
	struct ni_host hosts[2];
};

/* The value of ni_split. */
struct ni_flag {
	__u64 raised;
};

/* A record in ni_events, which the links of a worker share. */
struct ni_event {
	__u64 time_ns; /* monotonic */
	struct ni_ip source;
	struct ni_ip destination;
	__u32 link;
	__u8 outcome;
	__u8 ipv4;
	__u16 size;
	__u8 message[NI_EVENT_MESSAGE_MAX]; /* the query, from its ICMP header on */
};
