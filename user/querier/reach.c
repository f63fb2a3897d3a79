// SPDX-License-Identifier: MIT
#include "querier/reach.h"

#include <poll.h>
#include <stdlib.h>

#include "base/array.h"
#include "base/clock.h"
#include "querier/arp.h"
#include "querier/discovery.h"
#include "querier/transport.h"

enum {
	ROUNDS = 2,
	ROUND_MS = 250,
	/* After the last answer, for a second node that has the address. */
	LINGER_MS = 20,
	MESSAGE_MAX = 1500,
};

struct trial {
	struct offer *offer;
	const struct link *link;
	const struct host_address *own; /* in its subnet, or NULL */
	bool solicited, pinged;
};

struct trials {
	struct trial list[OWNERS_MAX * (1 + OWNER_ADDRESSES_MAX)];
	size_t count;
	struct pending pending;
	struct icmp_inbox *inbox;
};

int reach_open(struct reach *reach, const struct link *link, struct error *error)
{
	if (reach->icmp6 < 0 && inventory_speaks(reach->inventory, link, AF_INET6)) {
		reach->icmp6 = transport_open(AF_INET6, 0, error);
		if (reach->icmp6 < 0)
			return -1;
	}
	if (reach->icmp4 >= 0 || !inventory_speaks(reach->inventory, link, AF_INET))
		return 0;
	reach->icmp4 = transport_open(AF_INET, 0, error);
	if (reach->icmp4 >= 0)
		reach->arp = arp_open(0, error);
	return reach->arp < 0 ? -1 : 0;
}

void reach_close(const struct reach *reach)
{
	transport_close((int[]){reach->icmp6, reach->icmp4, reach->arp}, 3);
}

static void add_trial(struct trials *trials, const struct reach *reach, const struct owner *owner,
		      struct offer *offer)
{
	struct trial trial = {.offer = offer,
			      .link = inventory_link(reach->inventory, owner->link)};

	if (!trial.link || owner->this_host)
		return;
	trial.own = inventory_find_subnet(reach->inventory, trial.link, &offer->address);
	trial.solicited =
		trial.link->ethernet &&
		(trial.own || (offer->address.family == AF_INET6 && !owner_is_proxy(owner)));
	trial.pinged = offer != &owner->source && (!trial.solicited || owner_is_proxy(owner));
	trials->list[trials->count++] = trial;
}

static bool is_open(const struct trial *trial)
{
	return (trial->solicited && !trial->offer->claimed) ||
	       (trial->pinged && !trial->offer->echoed);
}

static bool any_is_open(const struct trials *trials)
{
	for (size_t i = 0; i < trials->count; i++)
		if (is_open(&trials->list[i]))
			return true;
	return false;
}

static bool is_at(const struct trial *trial, const struct address *address, int link)
{
	return trial->link->index == link && address_equal(&trial->offer->address, address);
}

static void hear_claim(const struct claim *claim, void *context)
{
	struct trials *trials = context;

	for (size_t i = 0; i < trials->count; i++) {
		struct offer *offer = trials->list[i].offer;

		if (!is_at(&trials->list[i], &claim->address, claim->link))
			continue;
		offer->contested |= offer->claimed && !mac_equal(offer->mac, claim->mac);
		offer->claimed = true;
		memcpy(offer->mac, claim->mac, sizeof(offer->mac));
	}
}

static void hear_icmp(const struct icmp_packet *packet, void *context)
{
	struct trials *trials = context;
	const struct pending_request *entry;
	struct response response;
	struct claim claim;

	if (discovery_read(&claim, packet))
		hear_claim(&claim, trials);
	if (!response_read(&response, packet->source.family, packet->message, packet->size) ||
	    response.kind != RESPONSE_ECHO)
		return;
	entry = pending_find(&trials->pending, &response.nonce);
	for (size_t i = 0; entry && i < trials->count; i++)
		if (is_at(&trials->list[i], &packet->source, entry->request.to.link))
			trials->list[i].offer->echoed = true;
}

/* What can't be sent shows as an address that was not reached. */
static void send_trial(struct trials *trials, const struct reach *reach, const struct plan *plan,
		       const struct trial *trial)
{
	const struct address *address = &trial->offer->address;

	if (trial->solicited && address->family == AF_INET)
		arp_ask(reach->arp, trial->link, &trial->own->address, address);
	else if (trial->solicited)
		discovery_solicit(reach->icmp6, address, trial->link);
	if (trial->pinged)
		transport_ask(address->family == AF_INET ? reach->icmp4 : reach->icmp6,
			      &trials->pending, plan, &(struct address){0},
			      &(struct endpoint){*address, trial->link->index}, QUESTION_ECHO);
}

static void listen_for(struct trials *trials, const struct reach *reach, uint64_t wait_ms,
		       bool to_the_end)
{
	struct pollfd fds[] = {
		{reach->icmp6, POLLIN, 0}, {reach->icmp4, POLLIN, 0}, {reach->arp, POLLIN, 0}};
	uint64_t now_ms = clock_ms(), end_ms = now_ms + wait_ms;

	for (; now_ms < end_ms && (to_the_end || any_is_open(trials)); now_ms = clock_ms()) {
		poll(fds, ARRAY_SIZE(fds), (int)(end_ms - now_ms));
		transport_receive(reach->icmp6, AF_INET6, trials->inbox, hear_icmp, trials);
		transport_receive(reach->icmp4, AF_INET, trials->inbox, hear_icmp, trials);
		arp_receive(reach->arp, reach->inventory, hear_claim, trials);
	}
}

void reach_try(const struct reach *reach, struct owners *owners, const struct plan *plan)
{
	struct trials trials = {.inbox = icmp_inbox_new(MESSAGE_MAX)};

	for (struct owner *owner = owners->list; owner < &owners->list[owners->count]; owner++) {
		add_trial(&trials, reach, owner, &owner->source);
		for (size_t i = 0; i < owner->offer_count; i++)
			add_trial(&trials, reach, owner, &owner->offers[i]);
	}
	pending_init(&trials.pending, ROUNDS * trials.count);
	for (int round = 0; round < ROUNDS; round++) {
		for (size_t i = 0; i < trials.count; i++)
			if (is_open(&trials.list[i]))
				send_trial(&trials, reach, plan, &trials.list[i]);
		listen_for(&trials, reach, ROUND_MS, false);
	}
	listen_for(&trials, reach, LINGER_MS, true);
	pending_free(&trials.pending);
	free(trials.inbox);
}
