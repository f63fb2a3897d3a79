// SPDX-License-Identifier: MIT
/* Takes an input as the reply to each question of mDNS, LLMNR and NetBIOS. */
#include <assert.h>
#include <stdlib.h>

#include "querier/naming.h"
#include "unit/printable.h"
#include "unit/seed.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void hear(ns_msg *message, enum protocol protocol, const char *about)
{
	static const struct name sought = {.size = 4, .labels = 1, .wire = "\2pi"};
	struct naming_reply reply = {.protocol = protocol};
	struct udp_question ask;
	struct address address;

	assert(address_parse(&address, about));
	if (protocols[protocol]->ask_addresses(&ask, &sought, address.family) &&
	    naming_read(&reply, message, &ask.question)) {
		assert(reply.address_count && reply.address_count <= NAMING_ADDRESSES_MAX);
		assert(reply.addresses[reply.address_count - 1].family == address.family);
	}
	reply = (struct naming_reply){.protocol = protocol, .about = address};
	if (protocols[protocol]->ask_name(&ask, &address) &&
	    naming_read(&reply, message, &ask.question))
		assert_name_is_printable(&reply.name);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = seed_decode(data, &size);
	ns_msg message;

	if (dns_open(&message, bytes, size)) {
		for (enum protocol protocol = 0; protocol < PROTOCOL_COUNT; protocol++) {
			hear(&message, protocol, "192.0.2.1");
			hear(&message, protocol, "fe80::1");
		}
	}
	free(bytes);
	return 0;
}
