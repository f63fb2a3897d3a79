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

/* The rest is safe on any bytes. */

struct dns_header {
	uint16_t id, flags, question_count;
};

/* Fails unless they start as a reply that reports no error. */
bool dns_read_header(struct dns_header *header, const uint8_t *message, size_t size);

/* Whether the first question in a message is this one. */
bool dns_starts_with(const struct dns_question *question, const uint8_t *message, size_t size);

struct dns_reply {
	const uint8_t *start, *end;
	const uint8_t *answers, *answers_end;
};

/* Starts zeroed. */
struct dns_record {
	struct name owner;
	uint16_t type;
	uint32_t ttl;
	bool is_answer; /* and not from a later section */
	const uint8_t *data;
	size_t size;
};

/* Fails unless the header is good and each record is whole. */
bool dns_open(struct dns_reply *reply, const uint8_t *message, size_t size);

/* Moves on to the next record of class IN, in any section. */
bool dns_next_record(const struct dns_reply *reply, struct dns_record *record);

static inline bool dns_answers(const struct dns_record *record, const struct dns_question *question)
{
	return record->type == question->type && name_equal(&record->owner, &question->name);
}

/* Read a PTR or SRV record, and an A or AAAA record. The latter returns how many it wrote. */
bool dns_read_name(const struct dns_reply *reply, const struct dns_record *record,
		   struct name *name);
size_t dns_read_addresses(const struct dns_record *record, struct address *addresses, size_t room);
