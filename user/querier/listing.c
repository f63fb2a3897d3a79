// SPDX-License-Identifier: MIT
#include "querier/listing.h"

#include <stdlib.h>

#include "base/memory.h"

/* What is known of one MAC. Several nodes can have it, as with ipvlan. */
struct station {
	uint8_t mac[ETH_ALEN];
	struct listed_node **nodes;
	size_t node_count;
	struct listed_node *spare;   /* for the addresses that are none of those nodes' */
	size_t address_counts[2][2]; /* see tally() */
	bool relays;
	bool present;
};

struct join {
	struct listing *listing;
	const struct peers *peers;
	const struct plan *plan;
	struct listed_node **of_peer;
	struct station *stations;
	size_t station_count;
	struct index by_mac;
};

static struct station *station_of(struct join *join, const uint8_t mac[ETH_ALEN])
{
	struct index_search search = index_search(&join->by_mac, mac, ETH_ALEN);
	size_t i;

	while (index_next(&search, &i))
		if (mac_equal(join->stations[i].mac, mac))
			return &join->stations[i];
	index_add(&join->by_mac, mac, ETH_ALEN, join->station_count);
	memcpy(join->stations[join->station_count].mac, mac, ETH_ALEN);
	return &join->stations[join->station_count++];
}

static struct listed_node *add_node(struct join *join, const struct peer *peer)
{
	struct listed_node *node = &join->listing->nodes[join->listing->count++];

	*node = (struct listed_node){.peer = *peer, .present = peer->echoed || peer->replied};
	return node;
}

static void add_peers(struct join *join)
{
	bool *aliases = peers_find_aliases(join->peers);

	for (size_t i = 0; i < join->peers->count; i++) {
		const struct peer *peer = &join->peers->list[i];
		struct station *station;

		if (aliases[i])
			continue;
		join->of_peer[i] = add_node(join, peer);
		if (!peer->has_mac)
			continue;
		station = station_of(join, peer->mac);
		station->nodes = grow(station->nodes, station->node_count, sizeof(void *));
		station->nodes[station->node_count++] = join->of_peer[i];
	}
	free(aliases);
}

static bool has_answered(const struct sighting *sighting)
{
	return sighting->claimed || sighting->holding == HOLDING_OWN;
}

/* Counts its addresses of that family that have answered, or that have not. */
static size_t *tally(struct station *station, const struct sighting *sighting)
{
	return &station->address_counts[sighting->address.family == AF_INET]
				       [has_answered(sighting)];
}

static void describe_stations(struct join *join, const struct sighting *sighting)
{
	for (size_t i = 0; i < sighting->claimant_count; i++) {
		struct station *station = station_of(join, sighting->claimants[i].mac);

		*tally(station, sighting) += !IN6_IS_ADDR_LINKLOCAL(&sighting->address.in6);
		station->relays |=
			sighting->claimants[i].router ||
			(sighting->holding == HOLDING_RELAYED && sighting->claimant_count == 1);
		station->present |= has_answered(sighting);
	}
}

/*
 * Without proof, an address is a node's own if nothing speaks against that: the node is no router,
 * has no other, and answered for this one if it answers at all.
 */
static bool is_own(struct station *station, const struct sighting *sighting)
{
	if (sighting->holding == HOLDING_OWN)
		return sighting->claimant_count == 1 || !station->relays;
	return sighting->holding == HOLDING_UNKNOWN && !station->relays &&
	       *tally(station, sighting) == 1 && (sighting->claimed || !station->present);
}

/* Such a list is believed. An empty one is also how the BSDs say that they won't tell. */
static bool has_whole_list(const struct listed_node *node, const struct address *address)
{
	const struct answer *list = peer_addresses(&node->peer, address->family);

	return list->status == ANSWER_GIVEN && list->address_count && !list->truncated;
}

/* A node replies to an echo to all nodes from one address, so two that do are two nodes. */
static int liveliness(const struct listed_node *node)
{
	return 2 * node->peer.in_group + (node->peer.echoed || node->peer.replied);
}

/* The node that a MAC's addresses are most likely to belong to, or NULL. */
static struct listed_node *main_node(const struct station *station, bool *tied)
{
	size_t best = 0;

	*tied = false;
	for (size_t i = 1; i < station->node_count; i++) {
		int lead = liveliness(station->nodes[i]) - liveliness(station->nodes[best]);

		if (lead >= 0) {
			best = i;
			*tied = !lead;
		}
	}
	return station->node_count ? station->nodes[best] : station->spare;
}

static struct listed_node *node_at(const struct join *join, const struct address *address)
{
	const struct peer *peer =
		peers_find(join->peers, &(struct endpoint){*address, join->plan->links[0]});

	return peer ? join->of_peer[peer - join->peers->list] : NULL;
}

/* Returns `node_count` if none does. */
static size_t node_that_lists(const struct station *station, const struct address *address)
{
	size_t i = 0;

	while (i < station->node_count &&
	       !answer_has_address(peer_addresses(&station->nodes[i]->peer, address->family),
				   address))
		i++;
	return i;
}

static bool earns_spare_node(const struct join *join, struct station *station,
			     const struct sighting *sighting)
{
	bool proven = sighting->holding == HOLDING_OWN && is_own(station, sighting);

	if (sighting->address.family == AF_INET6)
		return proven && !station->node_count;
	return join->plan->sweep && (proven || !station->node_count);
}

static struct listed_node *spare_node(struct join *join, struct station *station,
				      const struct address *address)
{
	struct peer peer = {.at = {*address, join->plan->links[0]}};

	peer_set_mac(&peer, station->mac);
	if (!station->spare)
		station->spare = add_node(join, &peer);
	return station->spare;
}

static void give(struct listed_node *node, struct sighting *sighting, bool own)
{
	struct sighting_list *list = own ? &node->own : &node->doubtful;

	list->list = grow(list->list, list->count, sizeof(void *));
	list->list[list->count++] = sighting;
	node->present |= has_answered(sighting);
}

static void place_at_station(struct join *join, struct station *station, struct sighting *sighting)
{
	const struct address *address = &sighting->address;
	size_t lister = node_that_lists(station, address);
	struct listed_node *node;
	bool tied, believed;

	if (lister < station->node_count) {
		give(station->nodes[lister], sighting, true);
		return;
	}
	node = main_node(station, &tied);
	believed = node && !tied && has_whole_list(node, address);
	if (node && !tied && !believed)
		give(node, sighting, is_own(station, sighting));
	else if (earns_spare_node(join, station, sighting))
		give(spare_node(join, station, address), sighting, is_own(station, sighting));
	/* An IPv6 address that a node leaves out may be temporary, and so is its own business. */
	else if (node && (address->family == AF_INET || !believed))
		give(node, sighting, false);
}

static void place(struct join *join, struct sighting *sighting)
{
	struct listed_node *node = node_at(join, &sighting->address);

	if (node)
		give(node, sighting, true);
	if (node && sighting->claimant_count < 2)
		return;
	for (size_t i = 0; i < sighting->claimant_count; i++)
		if (!node || !mac_equal(node->peer.mac, sighting->claimants[i].mac))
			place_at_station(join, station_of(join, sighting->claimants[i].mac),
					 sighting);
}

static int compare_sightings(const void *a, const void *b)
{
	return address_compare(&(*(struct sighting *const *)a)->address,
			       &(*(struct sighting *const *)b)->address);
}

static void sort_sightings(struct sighting_list *sightings)
{
	if (sightings->count)
		qsort(sightings->list, sightings->count, sizeof(void *), compare_sightings);
}

static void finish_node(struct listed_node *node)
{
	sort_sightings(&node->own);
	sort_sightings(&node->doubtful);
	if (node->peer.wanted || !node->own.count)
		return;
	node->peer.at.address = node->own.list[0]->address;
	for (size_t i = 0; i < node->own.count; i++)
		node->peer.echoed |= node->own.list[i]->echoed;
}

static int compare_nodes(const void *one, const void *other)
{
	const struct listed_node *a = one, *b = other;
	int order = peers_order(&a->peer, listed_name(a, NULL), &b->peer, listed_name(b, NULL));

	return order ? order : memcmp(a->peer.mac, b->peer.mac, ETH_ALEN);
}

void listing_join(struct listing *listing, const struct peers *peers,
		  const struct sightings *sightings, const struct plan *plan)
{
	struct join join = {listing, peers, plan,
			    .of_peer = allocate(peers->count, sizeof(void *))};
	size_t most = peers->count;

	for (size_t i = 0; i < sightings->count; i++)
		most += sightings->list[i].claimant_count;
	*listing = (struct listing){.nodes = allocate(most, sizeof(*listing->nodes))};
	join.stations = allocate(most, sizeof(*join.stations));
	index_init(&join.by_mac, most);
	add_peers(&join);
	for (size_t i = 0; i < sightings->count; i++)
		describe_stations(&join, &sightings->list[i]);
	/* IPv6 goes first, since it can bring a node that IPv4 addresses then join. */
	for (int ipv4 = 0; ipv4 <= 1; ipv4++)
		for (size_t i = 0; i < sightings->count; i++)
			if ((sightings->list[i].address.family == AF_INET) == ipv4)
				place(&join, &sightings->list[i]);
	for (size_t i = 0; i < listing->count; i++)
		finish_node(&listing->nodes[i]);
	qsort(listing->nodes, listing->count, sizeof(*listing->nodes), compare_nodes);
	for (size_t i = 0; i < join.station_count; i++)
		free(join.stations[i].nodes);
	free(join.stations);
	free(join.of_peer);
	index_free(&join.by_mac);
}

void listing_free(struct listing *listing)
{
	for (size_t i = 0; i < listing->count; i++) {
		free(listing->nodes[i].own.list);
		free(listing->nodes[i].doubtful.list);
	}
	free(listing->nodes);
}

/* Of two nodes with one address, either may have given its name. */
const struct name *listed_name_by(const struct listed_node *node, enum protocol protocol)
{
	for (size_t i = 0; i < node->own.count; i++)
		if (node->own.list[i]->names[protocol] && node->own.list[i]->claimant_count < 2)
			return node->own.list[i]->names[protocol];
	return NULL;
}

const struct name *listed_name(const struct listed_node *node, const struct name_protocol **via)
{
	const struct name *name = peer_name(&node->peer, QUESTION_NAME);
	enum protocol next = 0;

	while (!name && next < PROTOCOL_COUNT)
		name = listed_name_by(node, next++);
	if (via)
		*via = name && next ? protocols[next - 1] : NULL;
	return name;
}
