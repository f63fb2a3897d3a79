/* SPDX-License-Identifier: MIT */
/* The ICMP messages that a querier sends, and the headers of what comes back. Pure. */
#pragma once

#include "wire/outcomes.h"
#include "wire/query.h"

/* The first five are the Qtypes. */
enum question {
	QUESTION_NOOP = NI_QTYPE_NOOP,
	QUESTION_QTYPES = NI_QTYPE_SUPPORTED,
	QUESTION_NAME = NI_QTYPE_NAME,
	QUESTION_IPV6 = NI_QTYPE_IPV6,
	QUESTION_IPV4 = NI_QTYPE_IPV4,
	/* These four are about the node that is asked, whatever the subject is. */
	QUESTION_OWN_NAME,
	QUESTION_OWN_IPV6,
	QUESTION_OWN_IPV4,
	QUESTION_ALL_IPV6, /* with the A flag */
	QUESTION_ECHO,
	QUESTION_COUNT,
};

/* Sets of questions are bit masks. */
#define ASK(question) (1U << (question))
#define ASK_OVERVIEW (ASK(QUESTION_NAME) | ASK(QUESTION_IPV6) | ASK(QUESTION_IPV4))

enum ni_qtype question_qtype(enum question question);

/* Has no padding, so it can be hashed and compared as bytes. */
struct endpoint {
	struct address address;
	int link; /* 0 leaves the choice to the routing table */
};

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
	return a->link == b->link && address_equal(&a->address, &b->address);
}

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

/* A reply, an echo or an error. */
struct response {
	enum {
		RESPONSE_NODE_INFORMATION,
		RESPONSE_DOMAIN_NAME,
		RESPONSE_ECHO,
		RESPONSE_UNREACHABLE,
		RESPONSE_TIME_EXCEEDED, /* IPv4 only */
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
 * Reads an ICMP message of this family. Returns false if it can't be a reply to a request of ours.
 * The reply points into `message`.
 */
bool response_read(struct response *response, int family, const uint8_t *message, size_t size);

/* Whether a reply that has the request's nonce is also of a kind that can answer it. */
bool response_fits(const struct response *response, const struct request *request,
		   const struct address *source);
