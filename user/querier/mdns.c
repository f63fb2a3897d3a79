// SPDX-License-Identifier: MIT
/* Multicast DNS (RFC 6762). A question from another port than 5353 gets a unicast reply at once. */
#include <string.h>

#include "querier/protocols.h"

static bool ask_name(struct udp_question *ask, const struct address *address)
{
	*ask = (struct udp_question){dns_ask_name(address), *address};
	return true;
}

static bool ask_addresses(struct udp_question *ask, const struct name *name, int family)
{
	static const char domain[] = "\5local";
	uint8_t wire[NS_MAXCDNAME];
	struct name local;

	if (name->labels > 1 && !name_is_local(name))
		return false;
	memcpy(mempcpy(wire, name->wire, name->wire[0] + 1U), domain, sizeof(domain));
	name_from_wire(&local, wire);
	ask->question = dns_ask_addresses(&local, family);
	return address_parse(&ask->to, family == AF_INET ? "224.0.0.251" : "ff02::fb");
}

const struct name_protocol mdns_protocol = {
	.label = "mDNS",
	.key = "mdns",
	.port = 5353,
	.ask_name = ask_name,
	.ask_addresses = ask_addresses,
	.read_name = dns_read_name,
	.read_addresses = dns_read_addresses,
};
