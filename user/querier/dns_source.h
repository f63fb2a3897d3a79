/* SPDX-License-Identifier: MIT */
/* Shared by the sources that ask in the DNS format: their requests, and answers to those. */
#pragma once

#include "querier/sources.h"
#include "wire/dns.h"

enum {
	DNS_SOURCE_ADDRESSES_MAX = 16, /* taken from one reply */
};

/* Such a source's `details`. Both read a record, on any bytes. See dns_read_name(). */
struct dns_protocol {
	bool (*read_name)(const struct dns_reply *reply, const struct dns_record *record,
			  struct name *name);
	size_t (*read_addresses)(const struct dns_record *record, struct address *addresses,
				 size_t room);
};

/* A copy becomes the `data` of the query that is remembered, for free(). */
struct dns_request {
	struct dns_question question;
	struct address to;
	bool by_tcp;
	uint32_t gap_ms; /* before it may be repeated; that doubles each time */
	uint64_t sent_ns;

	/* For a source with several rounds. */
	struct dns_request *first; /* the one that led to this, or NULL */
	unsigned int followers;    /* how many this may lead to */
	unsigned int followed;
};

/* Sends it, unless that would be too soon or a fourth time. Returns whether it did. */
bool dns_source_send(struct name_client *client, const struct name_query *query,
		     const struct dns_request *request);

/* Each finds a query, or returns NULL. See name_client_find(). This one goes by the id. */
const struct name_query *dns_source_find(const struct name_client *client,
					 const struct name_packet *packet);
/* This one goes by what was asked, and of whom. */
const struct name_query *dns_source_find_asked(const struct name_client *client,
					       const struct name_packet *packet,
					       const struct dns_record *record,
					       const struct address *to);

/* Reports what one record says, and returns how many claims that made. */
size_t dns_source_report(const struct name_client *client, const struct name_query *query,
			 const struct name_packet *packet, const struct dns_reply *reply,
			 const struct dns_record *record);

/* Does so for those of a packet that answer the query. */
void dns_source_read(const struct name_client *client, const struct name_query *query,
		     const struct name_packet *packet);
