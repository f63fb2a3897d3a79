// SPDX-License-Identifier: MIT
/* Link-Local Multicast Name Resolution (RFC 4795). Unicast goes by TCP, which not all accept. */
#include <stdlib.h>

#include "querier/dns_source.h"

enum {
	FLAG_TRUNCATED = 0x0200,
	FLAG_TENTATIVE = 0x0100, /* the responder has yet to make sure that the name is its own */
	REPEAT_GAP_MS = 100,     /* LLMNR_TIMEOUT on IEEE 802 links */
};

static void ask_by_tcp(struct name_client *client, const struct name_query *query,
		       const struct dns_question *question, const struct address *to)
{
	dns_source_send(client, query,
			&(struct dns_request){*question, *to, true, .gap_ms = MS_PER_SECOND});
}

static void ask(struct name_client *client, const struct name_query *query)
{
	struct dns_request request = {.gap_ms = REPEAT_GAP_MS};

	address_parse(&request.to, query->family == AF_INET ? "224.0.0.252" : "ff02::1:3");
	if (query->name) {
		request.question = dns_ask_addresses(query->name, query->family);
		if (query->address.family)
			ask_by_tcp(client, query, &request.question, &query->address);
		else if (query->name->labels == 1 || query->last_resort)
			dns_source_send(client, query, &request);
		return;
	}
	request.question = dns_ask_name(&query->address);
	/* The whole link gets each question to the group, so one IPv6 address has to do. */
	if (query->family == AF_INET || address_is_link_local(&query->address))
		dns_source_send(client, query, &request);
	if (query->repeat)
		ask_by_tcp(client, query, &request.question, &query->address);
}

/* The checks are those of section 2.1.1. */
static void read_packet(struct name_client *client, const struct name_packet *packet)
{
	const struct name_query *found = dns_source_find(client, packet);
	const struct dns_request *request = found ? found->data : NULL;
	struct dns_header header;
	struct name_query query;

	if (!found || !dns_read_header(&header, packet->bytes, packet->size) ||
	    header.flags & FLAG_TENTATIVE || header.question_count != 1 ||
	    request->by_tcp != packet->by_tcp ||
	    !dns_starts_with(&request->question, packet->bytes, packet->size))
		return;
	query = *found;
	dns_source_read(client, &query, packet);
	if (header.flags & FLAG_TRUNCATED && !packet->by_tcp &&
	    name_client_is_local(client, packet))
		ask_by_tcp(client, &query, &request->question, &packet->sender);
}

const struct name_source llmnr_source = {
	.label = "LLMNR",
	.key = "llmnr",
	.port = 5355,
	.ask = ask,
	.read = read_packet,
	.release = free,
	.details = &(const struct dns_protocol){dns_read_name, dns_read_addresses},
};
