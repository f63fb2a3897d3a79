// SPDX-License-Identifier: MIT
/* Multicast DNS (RFC 6762). A question from another port than 5353 gets a unicast reply at once. */
#include "querier/dns_source.h"

static bool make_question(const struct name_query *query, struct dns_question *question,
			  struct address *to)
{
	static const char domain[] = "\5local";
	const struct name *name = query->name;
	uint8_t wire[NS_MAXCDNAME];
	struct name local;

	if (!name) {
		*question = dns_ask_name(&query->address);
		*to = query->address;
		return true;
	}
	if (name->labels > 1 && !name_is_local(name))
		return false;
	memcpy(mempcpy(wire, name->wire, name->wire[0] + 1U), domain, sizeof(domain));
	name_from_wire(&local, wire);
	*question = dns_ask_addresses(&local, query->family);
	return address_parse(to, query->family == AF_INET ? "224.0.0.251" : "ff02::fb");
}

const struct name_source mdns_source = {
	.label = "mDNS",
	.key = "mdns",
	.port = 5353,
	.ask = dns_source_ask,
	.read = dns_source_read,
	.details = &(const struct dns_protocol){make_question, dns_read_name, dns_read_addresses},
};
