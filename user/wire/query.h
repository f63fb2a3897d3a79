/* SPDX-License-Identifier: MIT */
/* Reads a query off the wire. This is all of the responder that parses untrusted input. */
#pragma once

#include "ni_outcomes.h"
#include "wire/address.h"
#include "wire/name.h"

/* Whom a query asks about. */
struct subject {
	enum subject_form {
		SUBJECT_NONE, /* the query is about whichever node it is sent to */
		SUBJECT_ADDRESS,
		SUBJECT_NAME,
	} form;
	struct address address;
	struct name name;
};

struct query {
	struct address source; /* an IPv4 one makes this an RFC 1788 request */
	struct address destination;
	enum ni_kind kind;
	bool well_formed;
	uint16_t qtype;
	uint16_t flags;
	uint8_t nonce[8]; /* or an identifier and a sequence number */
	struct subject subject;
};

/*
 * `message` is a whole ICMP message. Its checksum is checked for IPv4 only: the kernel does that
 * for IPv6 sockets. What can be read of a malformed query is filled in, for the counters.
 */
void query_read(struct query *query, const struct address *source,
		const struct address *destination, const uint8_t *message, size_t size);
