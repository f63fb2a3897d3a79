/* SPDX-License-Identifier: MIT */
/* The messages that a querier sends. Pure. */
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

/* What ties a reply to its request. RFC 1788 has room for half of it; the rest is then zero. */
struct nonce {
	uint8_t bytes[8];
};

struct request {
	struct endpoint to; /* an IPv4 address takes only QUESTION_NAME and QUESTION_ECHO */
	enum question question;
	struct nonce nonce;
};

/* The nonce takes the place of the identifier and the sequence number, and runs on as data. */
struct echo {
	uint8_t type;
	uint8_t code;
	uint16_t checksum;
	struct nonce nonce;
};

enum {
	DOMAIN_NONCE_OFFSET = offsetof(struct ni_domain_header, identifier),
	DOMAIN_NONCE_SIZE = 4,
	REQUEST_SIZE_MAX = sizeof(struct ni_header) + NAME_SUBJECT_MAX,
};

/*
 * Writes an ICMP message and returns its size. Of the Node Addresses `flags`, each Qtype takes
 * those that it defines. An ICMPv6 checksum is left to the kernel.
 */
size_t request_write(const struct request *request, const struct subject *subject, uint16_t flags,
		     uint8_t message[REQUEST_SIZE_MAX]);
