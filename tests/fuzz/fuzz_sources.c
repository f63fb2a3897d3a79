// SPDX-License-Identifier: MIT
/* Takes an input as the reply to each question of the sources that use the DNS format. */
#include <assert.h>
#include <stdlib.h>

#include "querier/dns_source.h"
#include "unit/printable.h"
#include "unit/seed.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct expectation {
	int family;
	size_t claims_left;
};

static void check_claim(const struct claim *claim, void *context)
{
	struct expectation *expected = context;

	assert(expected->claims_left && claim->at.address.family == expected->family);
	assert_name_is_printable(claim->name);
	expected->claims_left--;
}

static void read_packet(const struct name_packet *packet, const char *about)
{
	static const struct name sought = {.size = 4, .labels = 1, .wire = "\2pi"};
	struct name_query query = {.source = packet->source, .link = packet->link};

	assert(address_parse(&query.address, about));
	query.family = query.address.family;
	dns_source_read_answers(&query, packet, check_claim,
				&(struct expectation){query.family, 1});
	query.address = (struct address){0};
	query.name = &sought;
	dns_source_read_answers(&query, packet, check_claim,
				&(struct expectation){query.family, DNS_SOURCE_ADDRESSES_MAX});
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct link link = {.index = 1};
	uint8_t *bytes = seed_decode(data, &size);

	for (size_t i = 0; name_sources[i]; i++) {
		struct name_packet packet = {name_sources[i], &link, .bytes = bytes, .size = size};

		if (packet.source->read != dns_source_read)
			continue;
		read_packet(&packet, "192.0.2.1");
		read_packet(&packet, "fe80::1");
	}
	free(bytes);
	return 0;
}
