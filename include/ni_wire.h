/* SPDX-License-Identifier: MIT */
/* The wire formats of RFC 4620 (ICMPv6 Node Information) and RFC 1788 (ICMPv4 Domain Name). */
#pragma once

#include <linux/types.h>

enum {
	NI_TYPE_QUERY = 139,
	NI_TYPE_REPLY = 140,
	NI_TYPE_DOMAIN_REQUEST = 37,
	NI_TYPE_DOMAIN_REPLY = 38,
};

/* The Code of a query says what its Data holds. */
enum ni_subject_code {
	NI_SUBJECT_IPV6 = 0,
	NI_SUBJECT_NAME = 1,
	NI_SUBJECT_IPV4 = 2,
};

enum ni_reply_code {
	NI_REPLY_SUCCESS = 0,
	NI_REPLY_REFUSED = 1,
	NI_REPLY_UNKNOWN_QTYPE = 2,
};

enum ni_qtype {
	NI_QTYPE_NOOP = 0,
	NI_QTYPE_SUPPORTED = 1, /* only in draft 09 */
	NI_QTYPE_NAME = 2,
	NI_QTYPE_IPV6 = 3,
	NI_QTYPE_IPV4 = 4,
	NI_QTYPE_COUNT,
};

/* Flags, in host byte order. */
enum {
	NI_FLAG_TRUNCATED = 0x01,
	NI_FLAG_ALL = 0x02,
	NI_FLAG_COMPAT = 0x04,
	NI_FLAG_LINK_LOCAL = 0x08,
	NI_FLAG_SITE_LOCAL = 0x10,
	NI_FLAG_GLOBAL = 0x20,
	/* What a Node Addresses query may choose. */
	NI_FLAGS_SCOPES = NI_FLAG_COMPAT | NI_FLAG_LINK_LOCAL | NI_FLAG_SITE_LOCAL | NI_FLAG_GLOBAL,
	/* Draft 09 gives the lowest bit two more meanings. */
	NI_FLAG_TTL_VALID = 0x01,  /* Node Name */
	NI_FLAG_COMPRESSED = 0x01, /* Supported Qtypes */
};

struct ni_header {
	__u8 type;
	__u8 code;
	__sum16 checksum;
	__be16 qtype;
	__be16 flags;
	__u8 nonce[8];
};

struct ni_domain_header {
	__u8 type;
	__u8 code;
	__sum16 checksum;
	__be16 identifier;
	__be16 sequence;
};

enum {
	NI_IPV6_HEADER_SIZE = 40,
	NI_IPV4_HEADER_SIZE = 20,
	NI_TTL_SIZE = 4,
	NI_TTL_MAX = 0x7fffffff,
	NI_HOP_LIMIT = 64,
	/* A reply fits IPv6's minimum MTU, so it never needs fragments. */
	NI_PACKET_MAX = 1280,
	NI_MESSAGE_MAX = NI_PACKET_MAX - NI_IPV6_HEADER_SIZE,
	NI_DATA_MAX = NI_MESSAGE_MAX - sizeof(struct ni_header),
	NI_DOMAIN_DATA_MAX = NI_PACKET_MAX - NI_IPV4_HEADER_SIZE - sizeof(struct ni_domain_header),
	/* An IPv4 address that starts with this byte or a higher one is no host's. */
	NI_IPV4_FIRST_GROUP = 224,
};
