// SPDX-License-Identifier: MIT
/* Turns what a census hears into sightings. */
#include "querier/census_state.h"

/* May return NULL. New addresses count only for a time, so that no node can keep a scan going. */
static struct sighting *sight(struct census *census, const struct address *address)
{
	if (census->now_ns >= census->listen_end_ns || census_is_ours(census, address) ||
	    address_is_multicast(address) || address_is_unspecified(address))
		return sightings_find(&census->sightings, address);
	return sightings_admit(&census->sightings, address, census->now_ns);
}

static void hear_claim(const struct claim *claim, void *context)
{
	struct census *census = context;
	const struct address *address = &claim->address;
	struct sighting *sighting;

	/* The socket for ARP also hears the link's VLANs. */
	if (claim->link != census->link->index)
		return;
	if (census->plan->sweep && address->family == AF_INET && census_source_for(census, address))
		sighting = sight(census, address);
	else
		sighting = sightings_find(&census->sightings, address);
	if (sighting)
		sighting_note_claim(sighting, claim);
}

/* A router that would have passed our echo on says so, from an address of its own. */
static void hear_router(struct census *census, const struct address *router,
			const struct address *target)
{
	struct sighting *sighting = sightings_find(&census->sightings, target);

	if (sighting)
		sighting_note_holding(sighting, HOLDING_RELAYED);
	sighting = census_source_for(census, router) && !address_equal(router, target)
			   ? sight(census, router)
			   : NULL;
	if (sighting)
		sighting_note_holding(sighting, HOLDING_OWN);
}

/* The survey's own echoes draw replies here too. */
static void hear_echo(const struct request *request, const struct response *response,
		      const struct address *source, void *context)
{
	const struct address *target = &request->to.address;
	struct census *census = context;
	struct sighting *sighting;

	if (response->kind == RESPONSE_TIME_EXCEEDED)
		hear_router(census, source, target);
	if (response->kind != RESPONSE_ECHO ||
	    !(address_is_multicast(target) || address_equal(target, source)))
		return;
	sighting = sight(census, source);
	if (sighting)
		sighting_note_echo(sighting, request);
}

/* The whole link hears a question to a group, and only the node that it is about may answer. */
static void hear_name(const struct naming_reply *reply, void *context)
{
	struct census *census = context;
	struct sighting *about = sightings_find(&census->sightings, &reply->about);
	const struct sighting *source = sightings_find(&census->sightings, &reply->source);

	if (!about || (reply->via_group && !(source && sightings_are_one_node(about, source))))
		return;
	if (source == about)
		sighting_note_holding(about, HOLDING_OWN);
	sighting_note_name(about, reply->protocol, &reply->name);
}

static void hear_neighbour(const struct neighbour *neighbour, void *context)
{
	struct census *census = context;
	struct sighting *sighting;

	if (neighbour->at.link != census->link->index)
		return;
	peers_note_neighbour(neighbour, census->peers);
	sighting = sight(census, &neighbour->at.address);
	if (sighting)
		sighting_note_neighbour(sighting, neighbour);
}

void census_take_stock(struct census *census)
{
	const struct peers *peers = census->peers;
	struct error error;

	for (size_t i = 0; i < peers->count; i++) {
		const struct peer *peer = &peers->list[i];
		struct sighting *sighting =
			sightings_admit(&census->sightings, &peer->at.address, census->now_ns);

		/* The survey sends from a link-local address, so no router was in between. */
		if (sighting && (peer->echoed || peer->replied))
			sighting_note_holding(sighting, HOLDING_OWN);
	}
	if (neighbours_read(hear_neighbour, census, &error))
		notes_add(&census->troubles, error.text);
}

void census_hear(struct census *census)
{
	static const struct probe_handlers handlers = {hear_claim, hear_echo};

	probes_receive(&census->probes, &census->survey->pending, &handlers, census);
	naming_receive(&census->naming, hear_name, census);
}
