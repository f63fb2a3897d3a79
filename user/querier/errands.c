// SPDX-License-Identifier: MIT
#include "querier/errands.h"

#include "base/clock.h"

enum {
	TRIES = 2,
	/* A proxy may answer for a whole subnet. More follow as these are proven. */
	CHECKS_FOR_NODE_MAX = 16,
	NAMINGS_FOR_FAMILY_MAX = 4,
};

/* Of a node's time to reply, NI has a quarter to itself, and the first try of an errand another. */
static uint64_t quarter_ns(const struct plan *plan)
{
	return plan->timeout_ms * NS_PER_MS / 4;
}

static bool is_new(const struct sighting *sighting, const struct plan *plan, uint64_t now_ns)
{
	return now_ns < sighting->seen_ns + quarter_ns(plan);
}

/* An address that has just turned up may yet prove to be that of a responder. */
static bool awaits_ni(const struct listed_node *node, const struct plan *plan, uint64_t now_ns)
{
	const struct peer *peer = &node->peer;

	if (!peer->wanted)
		return is_new(node->own.count ? node->own.list[0] : node->doubtful.list[0], plan,
			      now_ns);
	return peer_next_ns(peer, now_ns) != NEVER_NS &&
	       (!peer->sent || now_ns < peer->first_sent_ns + quarter_ns(plan));
}

/* Whether it is open whose address it is. */
static bool needs_check(const struct sighting *sighting)
{
	if (sighting->echoed_twice)
		return !sighting->claimed;
	if (sighting->listed || IN6_IS_ADDR_LINKLOCAL(&sighting->address.in6))
		return false;
	return !sighting->claimed ||
	       (sighting->address.family == AF_INET && sighting->holding == HOLDING_UNKNOWN);
}

static void review_node(const struct listed_node *node)
{
	bool has_ni_name = peer_name(&node->peer, QUESTION_NAME);
	bool has_name = listed_name(node, NULL);
	size_t checks = 0, namings[2] = {0};

	for (size_t i = 0; i < node->own.count + node->doubtful.count; i++) {
		struct sighting *sighting = i < node->own.count
						    ? node->own.list[i]
						    : node->doubtful.list[i - node->own.count];

		if (needs_check(sighting) && checks++ < CHECKS_FOR_NODE_MAX)
			sighting->check.wanted = true;
		/* Any name will do in the end, but each address gets to offer a better one. */
		if (!has_ni_name && sighting->holding != HOLDING_RELAYED &&
		    namings[sighting->address.family == AF_INET]++ < NAMINGS_FOR_FAMILY_MAX)
			sighting->naming.wanted |= !has_name || !sighting->naming.tries;
	}
}

static void mark_listed(struct sightings *sightings, const struct answer *list)
{
	for (size_t i = 0; list->status == ANSWER_GIVEN && i < list->address_count; i++) {
		struct sighting *sighting = sightings_find(sightings, &list->addresses[i].address);

		if (sighting)
			sighting->listed = true;
	}
}

bool errands_review(struct sightings *sightings, const struct peers *peers, const struct plan *plan,
		    uint64_t now_ns)
{
	struct listing listing;
	bool early = false;

	for (size_t i = 0; i < peers->count; i++) {
		mark_listed(sightings, &peers->list[i].answers[QUESTION_IPV6]);
		mark_listed(sightings, &peers->list[i].answers[QUESTION_IPV4]);
	}
	for (size_t i = 0; i < sightings->count; i++) {
		struct sighting *sighting = &sightings->list[i];
		/* These are in no node's list, or may be missing from one. */
		bool stray = needs_check(sighting) &&
			     (!sighting->claimant_count || sighting->echoed_twice);

		sighting->naming.wanted = false;
		sighting->check.wanted = stray && !is_new(sighting, plan, now_ns);
		early |= stray && !sighting->check.wanted;
	}
	listing_join(&listing, peers, sightings, plan);
	for (size_t i = 0; i < listing.count; i++) {
		if (awaits_ni(&listing.nodes[i], plan, now_ns))
			early = true;
		else
			review_node(&listing.nodes[i]);
	}
	listing_free(&listing);
	return early;
}

bool errand_take(struct errand *errand, const struct plan *plan, uint64_t now_ns)
{
	if (!errand->wanted || errand->tries == TRIES || now_ns < errand->due_ns)
		return false;
	errand->due_ns = now_ns + ++errand->tries * quarter_ns(plan);
	return true;
}

uint64_t errand_next_ns(const struct errand *errand, uint64_t now_ns)
{
	return errand->wanted && (errand->tries < TRIES || now_ns < errand->due_ns) ? errand->due_ns
										    : NEVER_NS;
}
