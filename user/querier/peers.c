// SPDX-License-Identifier: MIT
#include "querier/peers.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void peers_init(struct peers *peers)
{
	*peers = (struct peers){0};
	index_init(&peers->by_endpoint, PEERS_MAX);
}

void peers_free(struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		peer_free(&peers->list[i]);
	free(peers->list);
	index_free(&peers->by_endpoint);
}

struct peer *peers_find(const struct peers *peers, const struct endpoint *at)
{
	struct index_search search = index_search(&peers->by_endpoint, at, sizeof(*at));
	size_t i;

	while (index_next(&search, &i))
		if (peers->list[i].at.link == at->link &&
		    address_equal(&peers->list[i].at.address, &at->address))
			return &peers->list[i];
	return NULL;
}

struct peer *peers_admit(struct peers *peers, const struct plan *plan, const struct endpoint *at)
{
	struct peer *peer = peers_find(peers, at);

	if (peer)
		return peer;
	if (peers->count == PEERS_MAX) {
		peers->overflowed = true;
		return NULL;
	}
	index_add(&peers->by_endpoint, at, sizeof(*at), peers->count);
	peers->list = grow(peers->list, peers->count, sizeof(*peer));
	peer = &peers->list[peers->count++];
	peer_init(peer, plan, at);
	return peer;
}

size_t peers_count_replies(const struct peers *peers)
{
	size_t count = 0;

	for (size_t i = 0; i < peers->count; i++)
		count += peers->list[i].replied;
	return count;
}

void peers_note_neighbour(const struct neighbour *neighbour, void *peers)
{
	struct peer *peer = peers_find(peers, &neighbour->at);

	/* A node that was left to the routing table may be a neighbour too. */
	if (!peer && !address_is_link_local(&neighbour->at.address))
		peer = peers_find(peers, &(struct endpoint){neighbour->at.address, 0});
	if (peer && neighbour->has_mac)
		peer_set_mac(peer, neighbour->mac);
}

void peers_hear(struct peers *peers, struct peer *peer, const struct plan *plan,
		const struct response *response, const struct arrival *arrival)
{
	if (peers->answer_bytes >= PEERS_ANSWER_BYTES_MAX) {
		peers->overflowed = true;
		return;
	}
	peers->answer_bytes -= peer_size(peer);
	peer_hear(peer, plan, response, arrival);
	peers->answer_bytes += peer_size(peer);
}

static int compare_endpoints(const struct peer *a, const struct peer *b)
{
	int order = address_compare(&a->at.address, &b->at.address);

	return order ? order : a->at.link - b->at.link;
}

/* Which of two addresses of one machine stands for it. */
static bool is_preferred(const struct peer *a, const struct peer *b)
{
	if (a->replied != b->replied)
		return a->replied;
	if (address_is_link_local(&a->at.address) != address_is_link_local(&b->at.address))
		return address_is_link_local(&a->at.address);
	return compare_endpoints(a, b) < 0;
}

/* A node replies to a group from one of its addresses, and each node behind a MAC does so. */
static bool is_second_link_local(const struct peer *peer, const struct peer *other)
{
	const struct name *name = peer_name(peer, QUESTION_NAME);

	if (!other->in_group || peer->in_group || !address_is_link_local(&other->at.address) ||
	    peer->answers[QUESTION_IPV6].address_count)
		return false;
	return name ? answer_has_name(&other->answers[QUESTION_NAME], name)
		    : peer->echoed && !peer->replied && !other->replied;
}

/* Machines can share a MAC, so a link-local address is an alias only if more speaks for that. */
static bool is_alias_of(const struct peer *peer, const struct peer *other)
{
	const struct name *name = peer_name(peer, QUESTION_NAME);

	if (!mac_equal(other->mac, peer->mac) || other->at.link != peer->at.link)
		return false;
	if (answer_has_address(&other->answers[QUESTION_IPV6], &peer->at.address))
		return is_preferred(other, peer);
	if (address_is_link_local(&peer->at.address))
		return is_second_link_local(peer, other);
	return is_preferred(other, peer) &&
	       (!name || answer_has_name(&other->answers[QUESTION_NAME], name));
}

bool *peers_find_aliases(const struct peers *peers)
{
	bool *aliases = allocate(peers->count, sizeof(*aliases));
	struct index by_mac;

	index_init(&by_mac, peers->count);
	for (size_t i = 0; i < peers->count; i++)
		if (peers->list[i].has_mac)
			index_add(&by_mac, peers->list[i].mac, ETH_ALEN, i);
	for (size_t i = 0; i < peers->count; i++) {
		const struct peer *peer = &peers->list[i];
		struct index_search search = index_search(&by_mac, peer->mac, ETH_ALEN);
		size_t other;

		while (peer->has_mac && !aliases[i] && index_next(&search, &other))
			aliases[i] = is_alias_of(peer, &peers->list[other]);
	}
	index_free(&by_mac);
	return aliases;
}

/* Without case, and so that web2 comes before web10. */
static int compare_names(const struct name *a, const struct name *b)
{
	char a_text[NAME_TEXT_SIZE], b_text[NAME_TEXT_SIZE];
	struct name a_folded = name_folded(a), b_folded = name_folded(b);

	return strverscmp(name_format(&a_folded, NAME_AS_WORD, a_text),
			  name_format(&b_folded, NAME_AS_WORD, b_text));
}

int peers_order(const struct peer *a, const struct name *a_name, const struct peer *b,
		const struct name *b_name)
{
	int order = a_name && b_name ? compare_names(a_name, b_name) : !a_name - !b_name;

	return order ? order : compare_endpoints(a, b);
}

static int compare_peers(const void *a, const void *b)
{
	return peers_order(a, peer_name(a, QUESTION_NAME), b, peer_name(b, QUESTION_NAME));
}

static void count_bystander(struct bystanders *bystanders, const struct peer *peer)
{
	bystanders->asked += peer->sent != 0;
	bystanders->in_group += peer->in_group;
	bystanders->named += peer_name(peer, QUESTION_OWN_NAME) != NULL;
	bystanders->refused += peer->answers[QUESTION_OWN_NAME].status == ANSWER_REFUSED;
}

void peers_close(struct peers *peers, const struct plan *plan)
{
	bool *aliases = peers_find_aliases(peers);
	size_t kept = 0;

	for (size_t i = 0; i < peers->count; i++) {
		struct peer *peer = &peers->list[i];

		if (!aliases[i] && (plan->kind == PLAN_ADDRESS || peer->replied)) {
			peers->list[kept++] = *peer;
			continue;
		}
		if (!aliases[i])
			count_bystander(&peers->bystanders, peer);
		peer_free(peer);
	}
	free(aliases);
	peers->count = kept;
	index_free(&peers->by_endpoint);
	if (kept)
		qsort(peers->list, kept, sizeof(*peers->list), compare_peers);
}
