// SPDX-License-Identifier: MIT
#include "querier/reach.h"

#include <stdlib.h>

#include "base/loop.h"
#include "querier/neighbours.h"
#include "querier/transport.h"

enum {
	ROUNDS = 2,
	ROUND_MS = 250,
	MESSAGE_MAX = 1500,
};

struct trial {
	struct endpoint at;
	struct offer *offer;
};

struct trials {
	struct trial list[OWNERS_MAX * OWNER_ADDRESSES_MAX];
	size_t count;
	struct pending pending;
};

static bool is_at(const struct trial *trial, const struct endpoint *at)
{
	return memcmp(&trial->at, at, sizeof(*at)) == 0;
}

static bool is_open(const struct trial *trial, int family)
{
	return trial->at.address.family == family && !trial->offer->echoed;
}

static bool any_is_open(const struct trials *trials, int family)
{
	for (size_t i = 0; i < trials->count; i++)
		if (is_open(&trials->list[i], family))
			return true;
	return false;
}

static void hear(const struct icmp_packet *packet, void *context)
{
	struct trials *trials = context;
	const struct pending_request *entry;
	struct response response;

	if (!response_read(&response, packet->source.family, packet->message, packet->size) ||
	    response.kind != RESPONSE_ECHO)
		return;
	entry = pending_find(&trials->pending, &response.nonce);
	if (!entry || !address_equal(&entry->request.to.address, &packet->source))
		return;
	for (size_t i = 0; i < trials->count; i++)
		trials->list[i].offer->echoed |= is_at(&trials->list[i], &entry->request.to);
}

static void note_neighbour(const struct neighbour *neighbour, void *context)
{
	struct trials *trials = context;

	for (size_t i = 0; i < trials->count; i++) {
		struct offer *offer = trials->list[i].offer;

		if (!is_at(&trials->list[i], &neighbour->at))
			continue;
		offer->recent = neighbour->recent;
		offer->has_mac = neighbour->has_mac;
		memcpy(offer->mac, neighbour->mac, sizeof(offer->mac));
	}
}

static void run_round(struct trials *trials, const int icmp[2], const struct plan *plan,
		      struct icmp_inbox *inbox)
{
	uint64_t end_ms = clock_ms() + ROUND_MS;

	for (size_t i = 0; i < trials->count; i++) {
		const struct trial *trial = &trials->list[i];

		if (!trial->offer->echoed)
			transport_ask(icmp[trial->at.address.family == AF_INET], &trials->pending,
				      plan, &(struct address){0}, &trial->at, QUESTION_ECHO);
	}
	for (size_t i = 0; i < 2; i++) {
		int family = i ? AF_INET : AF_INET6;
		uint64_t now_ms;

		do {
			transport_receive(icmp[i], family, inbox, hear, trials);
			now_ms = clock_ms();
		} while (now_ms < end_ms && any_is_open(trials, family) &&
			 wait_readable(icmp[i], (int)(end_ms - now_ms)));
	}
}

int reach_offers(struct owners *owners, const int icmp[2], const struct plan *plan,
		 struct error *error)
{
	struct icmp_inbox *inbox = icmp_inbox_new(MESSAGE_MAX);
	struct trials trials = {0};

	for (struct owner *owner = owners->list; owner < &owners->list[owners->count]; owner++)
		for (size_t i = 0; i < owner->offer_count; i++)
			trials.list[trials.count++] = (struct trial){
				{owner->offers[i].address, owner->source.link}, &owner->offers[i]};
	pending_init(&trials.pending, ROUNDS * trials.count);
	for (int round = 0; round < ROUNDS; round++)
		run_round(&trials, icmp, plan, inbox);
	pending_free(&trials.pending);
	free(inbox);
	return neighbours_read(note_neighbour, &trials, error);
}
