/* SPDX-License-Identifier: MIT */
/* The protocols besides NI by which a node tells its name. Each has a file. Pure. */
#pragma once

#include "wire/dns.h"

/* In order of preference. */
enum protocol {
	PROTOCOL_MDNS,
	PROTOCOL_LLMNR,
	PROTOCOL_NETBIOS,
	PROTOCOL_COUNT,
};

/* What to ask, and where to send it. */
struct udp_question {
	struct dns_question question;
	struct address to;
};

struct name_protocol {
	const char *label; /* for people */
	const char *key;   /* for JSON */
	uint16_t port;

	/* Both return false for what the protocol can't ask. */
	bool (*ask_name)(struct udp_question *ask, const struct address *address);
	bool (*ask_addresses)(struct udp_question *ask, const struct name *name, int family);

	/* Read a record that answers one of those, on any bytes. See dns_read_name(). */
	bool (*read_name)(const ns_msg *reply, const ns_rr *record, struct name *name);
	size_t (*read_addresses)(const ns_rr *record, struct address *addresses, size_t room);
};

extern const struct name_protocol mdns_protocol, llmnr_protocol, netbios_protocol;

static const struct name_protocol *const protocols[PROTOCOL_COUNT] = {
	[PROTOCOL_MDNS] = &mdns_protocol,
	[PROTOCOL_LLMNR] = &llmnr_protocol,
	[PROTOCOL_NETBIOS] = &netbios_protocol,
};
