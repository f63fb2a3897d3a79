// SPDX-License-Identifier: MIT
/* Link-Local Multicast Name Resolution (RFC 4795). Responders ignore unicast UDP. */
#include "querier/protocols.h"

static bool send_to_group(struct udp_question *ask, int family)
{
	return address_parse(&ask->to, family == AF_INET ? "224.0.0.252" : "ff02::1:3");
}

/* The whole link hears each question, so one IPv6 address of a node has to do. */
static bool ask_name(struct udp_question *ask, const struct address *address)
{
	ask->question = dns_ask_name(address);
	return (address->family == AF_INET || address_is_link_local(address)) &&
	       send_to_group(ask, address->family);
}

static bool ask_addresses(struct udp_question *ask, const struct name *name, int family)
{
	ask->question = dns_ask_addresses(name, family);
	return name->labels == 1 && send_to_group(ask, family);
}

const struct name_protocol llmnr_protocol = {
	.label = "LLMNR",
	.key = "llmnr",
	.port = 5355,
	.ask_name = ask_name,
	.ask_addresses = ask_addresses,
	.read_name = dns_read_name,
	.read_addresses = dns_read_addresses,
};
