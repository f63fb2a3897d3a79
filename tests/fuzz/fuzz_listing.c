// SPDX-License-Identifier: MIT
/*
 * Takes each three bytes as something that a scan has heard: what, of which address, and from which
 * MAC. However they contradict each other, no node may get an address that its MAC never had.
 */
#include <assert.h>

#include "querier/errands.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct plan plan = {
	.kind = PLAN_LINK, .links = {1}, .questions = ASK_OVERVIEW, .sweep = true};

static struct address address_for(uint8_t byte)
{
	const uint8_t last = byte % 4;

	switch (byte / 4 % 3) {
	case 0:
		return address_from(AF_INET, (uint8_t[]){192, 0, 2, last});
	case 1:
		return address_from(AF_INET6, (uint8_t[16]){0xfe, 0x80, [15] = last});
	default:
		return address_from(AF_INET6, (uint8_t[16]){0x20, 0x01, 0x0d, 0xb8, [15] = last});
	}
}

static void hear(struct peers *peers, struct sightings *sightings, const uint8_t event[3])
{
	static const struct name name = {.size = 4, .labels = 1, .wire = "\2pi"};
	const uint8_t detail = event[0] / 5;
	struct neighbour neighbour = {{address_for(event[1]), 1},
				      {2, [5] = event[2] % 6},
				      .has_mac = true,
				      .router = detail & 1};
	struct claim claim = {.router = neighbour.router, .holding = detail / 2 % 3};
	struct sighting *sighting = sightings_admit(sightings, &neighbour.at.address, 0);

	memcpy(claim.mac, neighbour.mac, ETH_ALEN);
	if (event[0] % 5 == 0 && neighbour.at.address.family == AF_INET6)
		peers_add(peers, &plan, &neighbour.at)->echoed = detail & 2;
	if (event[0] % 5 <= 1) {
		peers_note_neighbour(&neighbour, peers);
		sighting_note_neighbour(sighting, &neighbour);
	}
	if (event[0] % 5 == 2)
		sighting_note_claim(sighting, &claim);
	if (event[0] % 5 == 3)
		sighting_note_echo(sighting, &(struct request){.to.address = address_all_nodes});
	if (event[0] % 5 == 4)
		sighting_note_name(sighting, detail % PROTOCOL_COUNT, &name);
}

static void check_node(const struct listed_node *node)
{
	assert(node->peer.wanted || node->own.count || node->doubtful.count);
	for (size_t i = 0; i < node->own.count; i++) {
		const struct sighting *sighting = node->own.list[i];
		bool had = node->peer.wanted &&
			   address_equal(&sighting->address, &node->peer.at.address);

		assert(had || sighting->holding != HOLDING_RELAYED);
		for (size_t j = 0; j < sighting->claimant_count; j++)
			had |= mac_equal(sighting->claimants[j].mac, node->peer.mac);
		assert(had);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct sightings sightings;
	struct listing listing;
	struct peers peers;

	peers_init(&peers);
	sightings_init(&sightings);
	for (; size >= 3; data += 3, size -= 3)
		hear(&peers, &sightings, data);
	errands_review(&sightings, &peers, &plan, 0);
	listing_join(&listing, &peers, &sightings, &plan);
	for (size_t i = 0; i < listing.count; i++)
		check_node(&listing.nodes[i]);
	listing_free(&listing);
	sightings_free(&sightings);
	peers_free(&peers);
	return 0;
}
