// SPDX-License-Identifier: MIT
#include "querier/sightings.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/memory.h"

void sightings_init(struct sightings *sightings)
{
	*sightings = (struct sightings){0};
	index_init(&sightings->by_address, SIGHTINGS_MAX);
}

void sightings_free(struct sightings *sightings)
{
	for (size_t i = 0; i < sightings->count; i++)
		for (size_t protocol = 0; protocol < PROTOCOL_COUNT; protocol++)
			free(sightings->list[i].names[protocol]);
	free(sightings->list);
	index_free(&sightings->by_address);
}

struct sighting *sightings_find(const struct sightings *sightings, const struct address *address)
{
	struct index_search search =
		index_search(&sightings->by_address, address, sizeof(*address));
	size_t i;

	while (index_next(&search, &i))
		if (address_equal(&sightings->list[i].address, address))
			return &sightings->list[i];
	return NULL;
}

struct sighting *sightings_admit(struct sightings *sightings, const struct address *address,
				 uint64_t now_ns)
{
	struct sighting *sighting = sightings_find(sightings, address);

	if (sighting)
		return sighting;
	if (sightings->count == SIGHTINGS_MAX) {
		sightings->overflowed = true;
		return NULL;
	}
	index_add(&sightings->by_address, address, sizeof(*address), sightings->count);
	sightings->list = grow(sightings->list, sightings->count, sizeof(*sighting));
	sighting = &sightings->list[sightings->count++];
	*sighting = (struct sighting){.address = *address, .seen_ns = now_ns};
	return sighting;
}

static void add_claimant(struct sighting *sighting, const uint8_t mac[ETH_ALEN], bool router)
{
	size_t i = 0;

	while (i < sighting->claimant_count && !mac_equal(sighting->claimants[i].mac, mac))
		i++;
	if (i == SIGHTING_MACS_MAX)
		return;
	memcpy(sighting->claimants[i].mac, mac, ETH_ALEN);
	sighting->claimants[i].router = router;
	sighting->claimant_count = MAX(sighting->claimant_count, i + 1);
}

void sighting_note_neighbour(struct sighting *sighting, const struct neighbour *neighbour)
{
	if (sighting->claimed || !neighbour->has_mac)
		return;
	sighting->claimant_count = 0;
	add_claimant(sighting, neighbour->mac, neighbour->router);
}

void sighting_note_claim(struct sighting *sighting, const struct claim *claim)
{
	if (!sighting->claimed)
		sighting->claimant_count = 0;
	sighting->claimed = true;
	add_claimant(sighting, claim->mac, claim->router);
	sighting_note_holding(sighting, claim->holding);
}

void sighting_note_holding(struct sighting *sighting, enum holding holding)
{
	sighting->holding = MAX(sighting->holding, holding);
}

void sighting_note_echo(struct sighting *sighting, const struct request *request)
{
	sighting_note_holding(sighting, HOLDING_OWN);
	sighting->echoed = true;
	if (!address_is_multicast(&request->to.address))
		return;
	sighting->echoed_to_all = true;
	sighting->echoed_twice |=
		memcmp(&sighting->last_echo, &request->nonce, sizeof(request->nonce)) == 0;
	sighting->last_echo = request->nonce;
}

void sighting_note_name(struct sighting *sighting, enum protocol protocol, const struct name *name)
{
	if (sighting->names[protocol])
		return;
	sighting->names[protocol] = allocate(1, sizeof(*name));
	*sighting->names[protocol] = *name;
}

bool sightings_are_one_node(const struct sighting *a, const struct sighting *b)
{
	return a == b || (a->claimant_count == 1 && b->claimant_count == 1 &&
			  mac_equal(a->claimants[0].mac, b->claimants[0].mac));
}
