/* SPDX-License-Identifier: MIT */
/* Puts queries to the rule book as the control plane does: read, decide, write. */
#pragma once

#include "rules/reply.h"
#include "unit/check.h"
#include "unit/sample.h"

enum {
	NOOP = NI_QTYPE_NOOP,
	QTYPES = NI_QTYPE_SUPPORTED,
	NAME = NI_QTYPE_NAME,
	IPV6 = NI_QTYPE_IPV6,
	IPV4 = NI_QTYPE_IPV4,
	UNKNOWN = 77,
};

/* The flags, by the letters that RFC 4620 gives them. */
enum {
	T = 0x01,
	A = 0x02,
	C = 0x04,
	L = 0x08,
	S = 0x10,
	G = 0x20,
};

#define NO_SUBJECT ""
#define NONCE "12345678"
/* Type 37, Code 0, the checksum, identifier 0x0102 and sequence number 0x0304. */
#define DOMAIN_REQUEST "\x25\x00\xd6\xf9\x01\x02\x03\x04"

struct question {
	uint16_t qtype;
	uint16_t flags;
	const char *from;    /* fe80::2 by default */
	const char *to;      /* fe80::1 by default. An IPv4 address makes an RFC 1788 request */
	const char *subject; /* an address, a name or NO_SUBJECT. By default, `to` */
	bool anycast;
	uint64_t now_ms;
};

struct answer {
	struct decision decision;
	struct reply reply; /* empty for silence */
	/* The parts of an RFC 4620 reply. */
	uint8_t code;
	uint16_t flags;
	const uint8_t *data;
	size_t size;
	/* Its addresses, with spaces between. A TTL that is not zero follows an '@'. */
	char list[NI_DATA_MAX * 4];
};

/* The node that is asked. It is fresh for each NODE_TEST(). */
extern struct sample node;

int node_setup(void **state);
int node_teardown(void **state);

#define NODE_TEST(test) cmocka_unit_test_setup_teardown(test, node_setup, node_teardown)

/* The answer is valid until the next question. */
const struct answer *ask(struct question question);

/* These take the fields of a question, starting with the Qtype. */
#define ASK(...) ask((struct question){.qtype = __VA_ARGS__})
#define assert_outcome(expected, ...) assert_int_equal(ASK(__VA_ARGS__)->decision.outcome, expected)
#define assert_lists(expected, ...) assert_string_equal(ASK(__VA_ARGS__)->list, expected)
