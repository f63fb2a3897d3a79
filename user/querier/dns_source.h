/* SPDX-License-Identifier: MIT */
/* Shared by the sources that send one question in the DNS format and match replies by id. */
#pragma once

#include "querier/sources.h"
#include "wire/dns.h"

enum {
	DNS_SOURCE_ADDRESSES_MAX = 16, /* taken from one reply */
};

/* Such a source's `details`. */
struct dns_protocol {
	/* Says what to ask, and where. Returns false for what the protocol can't ask. */
	bool (*make_question)(const struct name_query *query, struct dns_question *question,
			      struct address *to);
	/* Read a record that answers that, on any bytes. See dns_read_name(). */
	bool (*read_name)(const struct dns_reply *reply, const struct dns_record *record,
			  struct name *name);
	size_t (*read_addresses)(const struct dns_record *record, struct address *addresses,
				 size_t room);
};

/* Its `ask` and `read`. */
void dns_source_ask(struct name_client *client, const struct name_query *query);
void dns_source_read(struct name_client *client, const struct name_packet *packet);

/* Reports what a packet says in answer to a query, whatever its id. Pure. */
void dns_source_read_answers(const struct name_query *query, const struct name_packet *packet,
			     claim_handler *report, void *context);
