// SPDX-License-Identifier: MIT
/* Link-Local Multicast Name Resolution (RFC 4795). Responders ignore unicast UDP. */
#include "querier/dns_source.h"

static bool make_question(const struct name_query *query, struct dns_question *question,
			  struct address *to)
{
	address_parse(to, query->family == AF_INET ? "224.0.0.252" : "ff02::1:3");
	if (query->name) {
		*question = dns_ask_addresses(query->name, query->family);
		return query->name->labels == 1;
	}
	*question = dns_ask_name(&query->address);
	/* The whole link gets each question, so one IPv6 address of a node has to do. */
	return query->family == AF_INET || address_is_link_local(&query->address);
}

const struct name_source llmnr_source = {
	.label = "LLMNR",
	.key = "llmnr",
	.port = 5355,
	.ask = dns_source_ask,
	.read = dns_source_read,
	.details = &(const struct dns_protocol){make_question, dns_read_name, dns_read_addresses},
};
