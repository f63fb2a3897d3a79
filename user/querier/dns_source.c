// SPDX-License-Identifier: MIT
#include "querier/dns_source.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
	SENDS_MAX = 3, /* RFC 4795, 2.7 */
};

static uint32_t key_of(const struct dns_request *request)
{
	struct name name = name_folded(&request->question.name);

	return index_hash(name.wire, name.size) ^ index_hash(&request->to, sizeof(request->to));
}

/* Walks the remembered queries of one source and link that made this request, oldest first. */
static const struct name_query *next_alike(const struct name_client *client,
					   struct index_search *search,
					   const struct name_query *like,
					   const struct dns_request *request)
{
	size_t i;

	while (index_next(search, &i)) {
		const struct name_query *query = &client->queries[i];
		const struct dns_request *sent = query->data;

		if (query->source == like->source && query->link == like->link &&
		    sent->question.type == request->question.type &&
		    name_equal(&sent->question.name, &request->question.name) &&
		    address_equal(&sent->to, &request->to) && sent->by_tcp == request->by_tcp)
			return query;
	}
	return NULL;
}

bool dns_source_send(struct name_client *client, const struct name_query *query,
		     const struct dns_request *request)
{
	uint8_t message[DNS_QUESTION_SIZE_MAX];
	uint64_t now_ns = clock_ns(), allowed_ns = 0;
	struct name_query sent = *query;
	const struct name_query *earlier;
	struct index_search search;
	struct dns_request *kept;
	unsigned int count = 0;

	sent.key = key_of(request);
	search = index_search(&client->by_key, &sent.key, sizeof(sent.key));
	while ((earlier = next_alike(client, &search, query, request)))
		if (earlier->own == query->own)
			allowed_ns = ((const struct dns_request *)earlier->data)->sent_ns +
				     (request->gap_ms * NS_PER_MS << count++);
	if (count == SENDS_MAX || now_ns < allowed_ns)
		return false;
	sent.data = kept = allocate(1, sizeof(*kept));
	*kept = *request;
	kept->sent_ns = now_ns;
	if (!name_client_remember(client, &sent)) {
		free(kept);
		return false;
	}
	(request->by_tcp ? name_client_send_tcp
			 : name_client_send)(client, &sent, &request->to, message,
					     dns_write(&request->question, sent.id, message));
	return true;
}

const struct name_query *dns_source_find(const struct name_client *client,
					 const struct name_packet *packet)
{
	struct dns_header header;

	return dns_read_header(&header, packet->bytes, packet->size)
		       ? name_client_find(client, packet, header.id)
		       : NULL;
}

const struct name_query *dns_source_find_asked(const struct name_client *client,
					       const struct name_packet *packet,
					       const struct dns_record *record,
					       const struct address *to)
{
	struct dns_request request = {{record->owner, record->type, 0}, .to = *to};
	uint32_t key = key_of(&request);
	struct index_search search = index_search(&client->by_key, &key, sizeof(key));

	return next_alike(client, &search,
			  &(struct name_query){.source = packet->source, .link = packet->link},
			  &request);
}

size_t dns_source_report(const struct name_client *client, const struct name_query *query,
			 const struct name_packet *packet, const struct dns_reply *reply,
			 const struct dns_record *record)
{
	const struct dns_protocol *protocol = query->source->details;
	const struct dns_request *request = query->data;
	struct address addresses[DNS_SOURCE_ADDRESSES_MAX] = {query->address};
	struct name name;
	struct claim claim = {.at.link = query->link->index,
			      .name = query->name ? query->name : &name,
			      .source = query->source,
			      .sender = packet->sender};
	size_t count = query->name
			       ? protocol->read_addresses(record, addresses, ARRAY_SIZE(addresses))
			       : protocol->read_name(reply, record, &name);

	/* Only the node that was asked by unicast knows the id. */
	claim.via_group = !address_equal(&request->to, &query->address) ||
			  ns_get16(packet->bytes) != query->id;
	for (size_t i = 0; i < count; i++) {
		claim.at.address = addresses[i];
		client->report(&claim, client->context);
	}
	return count;
}

void dns_source_read(const struct name_client *client, const struct name_query *query,
		     const struct name_packet *packet)
{
	const struct dns_request *request = query->data;
	struct dns_record record = {0};
	struct dns_reply reply;
	size_t claims = 0;

	if (!dns_open(&reply, packet->bytes, packet->size))
		return;
	while (claims < DNS_SOURCE_ADDRESSES_MAX && dns_next_record(&reply, &record))
		if (record.is_answer && dns_answers(&record, &request->question))
			claims += dns_source_report(client, query, packet, &reply, &record);
}
