// SPDX-License-Identifier: MIT
#include "querier/reach.h"

#include <poll.h>

#include "base/clock.h"
#include "base/memory.h"

enum {
	ROUNDS = 2,
	ROUND_MS = 250,
	/* After the last answer, for a second node that has the address. */
	LINGER_MS = 20,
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
};

static void add_trial(struct trials *trials, const struct probes *probes, const struct owner *owner,
		      struct offer *offer)
{
	struct trial trial = {.offer = offer,
			      .link = inventory_link(probes->inventory, owner->link)};

	if (!trial.link || owner->this_host)
		return;
	trial.own = inventory_find_subnet(probes->inventory, trial.link, &offer->address);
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

static void hear_echo(const struct request *request, const struct response *response,
		      const struct address *source, void *context)
{
	struct trials *trials = context;

	for (size_t i = 0; response->kind == RESPONSE_ECHO && i < trials->count; i++)
		if (is_at(&trials->list[i], source, request->to.link))
			trials->list[i].offer->echoed = true;
}

/* What can't be sent shows as an address that was not reached. */
static void send_trial(struct trials *trials, const struct probes *probes, const struct plan *plan,
		       const struct trial *trial)
{
	const struct address *address = &trial->offer->address;

	if (trial->solicited)
		probes_solicit(probes, trial->link, trial->own ? &trial->own->address : NULL,
			       address);
	if (trial->pinged)
		probes_ping(probes, &trials->pending, plan, &(struct address){0},
			    &(struct endpoint){*address, trial->link->index});
}

static void listen_for(struct trials *trials, const struct probes *probes, uint64_t wait_ms,
		       bool to_the_end)
{
	static const struct probe_handlers handlers = {hear_claim, hear_echo};
	struct pollfd fds[] = {
		{probes->icmp6, POLLIN, 0}, {probes->icmp4, POLLIN, 0}, {probes->arp, POLLIN, 0}};
	uint64_t now_ms = clock_ms(), end_ms = now_ms + wait_ms;

	for (; now_ms < end_ms && (to_the_end || any_is_open(trials)); now_ms = clock_ms()) {
		poll(fds, ARRAY_SIZE(fds), (int)(end_ms - now_ms));
		probes_receive(probes, &trials->pending, &handlers, trials);
	}
}

void reach_try(const struct probes *probes, struct owners *owners, const struct plan *plan)
{
	struct trials trials = {0};

	for (struct owner *owner = owners->list; owner < &owners->list[owners->count]; owner++) {
		add_trial(&trials, probes, owner, &owner->source);
		for (size_t i = 0; i < owner->offer_count; i++)
			add_trial(&trials, probes, owner, &owner->offers[i]);
	}
	pending_init(&trials.pending, ROUNDS * trials.count);
	for (int round = 0; round < ROUNDS; round++) {
		for (size_t i = 0; i < trials.count; i++)
			if (is_open(&trials.list[i]))
				send_trial(&trials, probes, plan, &trials.list[i]);
		listen_for(&trials, probes, ROUND_MS, false);
	}
	listen_for(&trials, probes, LINGER_MS, true);
	pending_free(&trials.pending);
}
