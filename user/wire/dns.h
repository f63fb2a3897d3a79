/* SPDX-License-Identifier: MIT */
/* One question and its answers, in the DNS format that mDNS, LLMNR and NetBIOS share. Pure. */
#pragma once

#include "wire/address.h"
#include "wire/name.h"

enum {
	DNS_QUESTION_SIZE_MAX = NS_HFIXEDSZ + NS_MAXCDNAME + NS_QFIXEDSZ,
};

/* Of class IN. */
struct dns_question {
	struct name name;
	uint16_t type;
	uint16_t flags; /* the header's */
};

/* The PTR question for an address, and the A or AAAA question for a name. */
struct dns_question dns_ask_name(const struct address *address);
struct dns_question dns_ask_addresses(const struct name *name, int family);

size_t dns_write(const struct dns_question *question, uint16_t id,
		 uint8_t message[DNS_QUESTION_SIZE_MAX]);

struct dns_reply {
	const uint8_t *start, *end;
	const uint8_t *next_answer, *answers_end;
};

struct dns_record {
	uint16_t type;
	const uint8_t *data;
	size_t size;
};

/* The rest is safe on any bytes. This fails unless they are a reply that reports no error. */
bool dns_open(struct dns_reply *reply, const uint8_t *message, size_t size);

/* Finds the next record that answers the question. */
bool dns_next_answer(struct dns_reply *reply, const struct dns_question *question,
		     struct dns_record *record);

/* Read a PTR record, and an A or AAAA record. The latter returns how many it wrote. */
bool dns_read_name(const struct dns_reply *reply, const struct dns_record *record,
		   struct name *name);
size_t dns_read_addresses(const struct dns_record *record, struct address *addresses, size_t room);
