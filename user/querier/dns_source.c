// SPDX-License-Identifier: MIT
#include "querier/dns_source.h"

void dns_source_ask(struct name_client *client, const struct name_query *query)
{
	const struct dns_protocol *protocol = query->source->details;
	uint8_t message[DNS_QUESTION_SIZE_MAX];
	struct name_query sent = *query;
	struct dns_question question;
	struct address to;

	if (protocol->make_question(query, &question, &to) && name_client_remember(client, &sent))
		name_client_send(client, &sent, &to, message,
				 dns_write(&question, sent.id, message));
}

void dns_source_read_answers(const struct name_query *query, const struct name_packet *packet,
			     claim_handler *report, void *context)
{
	const struct dns_protocol *protocol = query->source->details;
	struct address to, addresses[DNS_SOURCE_ADDRESSES_MAX];
	struct name name;
	struct claim claim = {.at.link = query->link->index,
			      .name = query->name ? query->name : &name,
			      .source = query->source,
			      .sender = packet->sender};
	struct dns_question question;
	size_t count = 0;
	struct dns_reply message;
	struct dns_record record;

	if (!dns_open(&message, packet->bytes, packet->size) ||
	    !protocol->make_question(query, &question, &to))
		return;
	claim.via_group = !address_equal(&to, &query->address);
	while (dns_next_answer(&message, &question, &record)) {
		if (query->name)
			count += protocol->read_addresses(&record, &addresses[count],
							  DNS_SOURCE_ADDRESSES_MAX - count);
		else if (!count && protocol->read_name(&message, &record, &name))
			addresses[count++] = query->address;
	}
	for (size_t i = 0; i < count; i++) {
		claim.at.address = addresses[i];
		report(&claim, context);
	}
}

void dns_source_read(struct name_client *client, const struct name_packet *packet)
{
	const struct name_query *query =
		packet->size < NS_HFIXEDSZ
			? NULL
			: name_client_find(client, packet, (uint16_t)ns_get16(packet->bytes));

	if (query)
		dns_source_read_answers(query, packet, client->report, client->context);
}
