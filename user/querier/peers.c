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

/*
 * The neighbour table has an entry for each address of a machine. But machines can share a MAC
 * too, so an address that is link-local, or has a name, is an alias only if the other lists it.
 */
static bool is_alias(const struct peers *peers, const struct peer *peer)
{
	bool distinct = address_is_link_local(&peer->at.address) || peer_name(peer, QUESTION_NAME);

	for (size_t i = 0; peer->has_mac && i < peers->count; i++) {
		const struct peer *other = &peers->list[i];

		if (other->has_mac && !memcmp(other->mac, peer->mac, sizeof(peer->mac)) &&
		    is_preferred(other, peer) &&
		    (!distinct ||
		     answer_has_address(&other->answers[QUESTION_IPV6], &peer->at.address)))
			return true;
	}
	return false;
}

static bool belongs(const struct peers *peers, const struct peer *peer, const struct plan *plan)
{
	if (plan->kind == PLAN_LINK)
		return !is_alias(peers, peer);
	return plan->kind == PLAN_ADDRESS || peer->replied;
}

/* Without case, and so that web2 comes before web10. */
static int compare_names(const struct name *a, const struct name *b)
{
	char a_text[NAME_TEXT_SIZE], b_text[NAME_TEXT_SIZE];
	struct name a_folded = name_folded(a), b_folded = name_folded(b);

	return strverscmp(name_format(&a_folded, NAME_AS_WORD, a_text),
			  name_format(&b_folded, NAME_AS_WORD, b_text));
}

static int compare_peers(const void *a, const void *b)
{
	const struct name *a_name = peer_name(a, QUESTION_NAME);
	const struct name *b_name = peer_name(b, QUESTION_NAME);
	int order = a_name && b_name ? compare_names(a_name, b_name) : !a_name - !b_name;

	return order ? order : compare_endpoints(a, b);
}

void peers_close(struct peers *peers, const struct plan *plan)
{
	bool *keep = allocate(peers->count, sizeof(*keep));
	size_t kept = 0;

	for (size_t i = 0; i < peers->count; i++)
		keep[i] = belongs(peers, &peers->list[i], plan);
	for (size_t i = 0; i < peers->count; i++) {
		if (keep[i])
			peers->list[kept++] = peers->list[i];
		else
			peer_free(&peers->list[i]);
	}
	free(keep);
	peers->count = kept;
	index_free(&peers->by_endpoint);
	if (kept)
		qsort(peers->list, kept, sizeof(*peers->list), compare_peers);
}
