/* SPDX-License-Identifier: MIT */
/* The messages that a querier sends, and the headers of those that come back. Pure. */
#pragma once

#include "ni_wire.h"
#include "wire/address.h"
#include "wire/name.h"

/* The first five are the Qtypes. */
enum question {
	QUESTION_NOOP = NI_QTYPE_NOOP,
	QUESTION_QTYPES = NI_QTYPE_SUPPORTED,
	QUESTION_NAME = NI_QTYPE_NAME,
	QUESTION_IPV6 = NI_QTYPE_IPV6,
	QUESTION_IPV4 = NI_QTYPE_IPV4,
	/* These two are about the node that is asked, whatever the subject is. */
	QUESTION_OWN_NAME,
	QUESTION_OWN_IPV6,
	QUESTION_ECHO,
	QUESTION_COUNT,
};

/* Sets of questions are bit masks. */
#define ASK(question) (1U << (question))
#define ASK_OVERVIEW (ASK(QUESTION_NAME) | ASK(QUESTION_IPV6) | ASK(QUESTION_IPV4))

/* What the command line and the output call each Qtype. */
extern const char *const question_names[NI_QTYPE_COUNT];

enum ni_qtype question_qtype(enum question question);

struct subject {
	enum {
		SUBJECT_DESTINATION, /* whichever address the query is sent to */
		SUBJECT_ADDRESS,
		SUBJECT_NAME,
	} kind;
	struct address address;
	struct name name;
};

/* Has no padding, so it can be hashed and compared as bytes. */
struct endpoint {
	struct address address;
	int link; /* 0 leaves the choice to the routing table */
};

/* What ties a reply to its request. RFC 1788 has room for half of it; the rest is then zero. */
struct nonce {
	uint8_t bytes[8];
};

struct request {
	struct endpoint to; /* an IPv4 address takes only QUESTION_NAME and QUESTION_ECHO */
	enum question question;
	struct nonce nonce;
};

enum {
	DOMAIN_NONCE_SIZE = 4,
	REQUEST_SIZE_MAX = sizeof(struct ni_header) + NAME_SUBJECT_MAX,
};

/*
 * Writes an ICMP message and returns its size. Of the Node Addresses `flags`, each Qtype takes
 * those that it defines. An ICMPv6 checksum is left to the kernel.
 */
size_t request_write(const struct request *request, const struct subject *subject, uint16_t flags,
		     uint8_t message[REQUEST_SIZE_MAX]);

struct reply {
	enum {
		REPLY_NODE_INFORMATION,
		REPLY_DOMAIN_NAME,
		REPLY_ECHO,
		REPLY_UNREACHABLE,
	} kind;
	struct nonce nonce;
	int error; /* why the destination is unreachable, as an errno value */
	uint8_t code;
	uint16_t qtype;
	uint16_t flags;
	const uint8_t *origin; /* where compression offsets count from */
	const uint8_t *data;
	size_t size; /* of `data` */
};

/*
 * Reads what a raw socket of this family delivers: an ICMPv6 message, or a whole IPv4 packet.
 * Returns false if it can't be a reply to a request of ours. The reply points into `packet`.
 */
bool reply_read(struct reply *reply, int family, const uint8_t *packet, size_t size);

/* Whether a reply that has the request's nonce is also of a kind that the request can get. */
bool reply_fits(const struct reply *reply, const struct request *request,
		const struct address *source);
