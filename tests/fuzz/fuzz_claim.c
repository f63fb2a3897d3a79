// SPDX-License-Identifier: MIT
/* Takes an input as an ARP reply, and as a Neighbor Advertisement. */
#include <assert.h>
#include <stdlib.h>

#include "querier/neighbours.h"
#include "unit/seed.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = seed_decode(data, &size);
	struct icmp_packet packet = {.message = bytes, .size = size};
	struct claim claim;

	assert(address_parse(&packet.destination, "fe80::1"));
	if (arp_read(&claim, &(struct link){.mac = "ourmac"}, bytes, size))
		assert(mac_is_unicast(claim.mac) && claim.at.address.family == AF_INET);
	if (ndp_read(&claim, &packet))
		assert(mac_is_unicast(claim.mac) && claim.at.address.family == AF_INET6);
	free(bytes);
	return 0;
}
