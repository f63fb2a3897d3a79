// SPDX-License-Identifier: MIT
#include "querier/lookup.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"
#include "host/route.h"
#include "host/watcher.h"
#include "querier/reach.h"

enum {
	CALLS = 2,
	CALL_INTERVAL_MS = 250,
	QUESTIONS_MAX = CALLS * PROTOCOL_COUNT * (1 + SUBNETS_MAX),
};

struct hearing {
	struct lookup *lookup;
	int link;
};

static bool is_ours(const struct lookup *lookup, const struct address *address, int link)
{
	return inventory_find(&lookup->inventory, address, link);
}

/* A node's own address is on the link, but a proxy may speak for nodes beyond it. */
static bool leads_to(const struct lookup *lookup, const struct owner *owner,
		     const struct address *address)
{
	const struct link *link = inventory_link(&lookup->inventory, owner->link);
	const struct host_address *way_out;
	struct address source;

	if (!link || address_is_multicast(address) || address_is_loopback(address) ||
	    (address->family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->in6)) ||
	    (is_ours(lookup, address, link->index) && !owner->this_host) ||
	    (!owner_is_proxy(owner) && !inventory_find_subnet(&lookup->inventory, link, address) &&
	     !address_equal(address, &owner->source.address)) ||
	    !route_find_source(address, link->index, &source))
		return false;
	way_out = inventory_find(&lookup->inventory, &source, link->index);
	return way_out && way_out->link == link->index;
}

static void add_offer(const struct lookup *lookup, struct owner *owner,
		      const struct address *address)
{
	size_t of_family = 0;

	for (size_t i = 0; i < owner->offer_count; i++) {
		if (address_equal(&owner->offers[i].address, address))
			return;
		of_family += owner->offers[i].address.family == address->family;
	}
	if (of_family < OWNER_ADDRESSES_MAX / 2 && leads_to(lookup, owner, address))
		owner->offers[owner->offer_count++].address = *address;
}

/* Returns NULL if there is no room. */
static struct owner *owner_at(struct lookup *lookup, const struct endpoint *source,
			      const struct name_protocol *protocol)
{
	struct owners *owners = lookup->owners;
	struct owner *owner = owners->list;

	for (; owner < &owners->list[owners->count]; owner++)
		if (owner->protocol == protocol && owner->link == source->link &&
		    address_equal(&owner->source.address, &source->address))
			return owner;
	if (owners->count == OWNERS_MAX) {
		owners->overflowed = true;
		return NULL;
	}
	owners->count++;
	*owner = (struct owner){.link = source->link,
				.source.address = source->address,
				.protocol = protocol,
				.this_host = is_ours(lookup, &source->address, source->link)};
	return owner;
}

static void hear_addresses(const struct naming_reply *reply, void *context)
{
	const struct hearing *hearing = context;
	struct owner *owner =
		owner_at(hearing->lookup, &(struct endpoint){reply->source, hearing->link},
			 protocols[reply->protocol]);

	for (size_t i = 0; owner && i < reply->address_count; i++)
		add_offer(hearing->lookup, owner, &reply->addresses[i]);
}

static void add_responder(struct lookup *lookup, const struct peer *peer)
{
	struct owner *owner = owner_at(lookup, &peer->at, NULL);

	if (!owner)
		return;
	owner->itself = peer_owns_name(peer, lookup->plan);
	owner->this_host &= owner->itself;
	if (owner->itself)
		add_offer(lookup, owner, &peer->at.address);
	owner->peer = peer;
	for (enum question question = QUESTION_IPV6; question <= QUESTION_IPV4; question++) {
		const struct answer *list = &peer->answers[question];

		for (size_t j = 0; list->status == ANSWER_GIVEN && j < list->address_count; j++)
			add_offer(lookup, owner, &list->addresses[j].address);
	}
}

/* A second owner must get its chance, also if only the second call or the table brings it. */
static uint64_t end_of_lingering(const struct lookup *lookup, const struct peers *peers,
				 uint64_t now_ns)
{
	const uint64_t interval_ns = CALL_INTERVAL_MS * NS_PER_MS;
	uint64_t last_ns = lookup->found_ns + interval_ns;

	for (size_t i = 0; i < peers->count; i++)
		last_ns = MAX(last_ns, peers->list[i].sent ? peers->list[i].first_sent_ns : now_ns);
	return last_ns + interval_ns;
}

static uint64_t take_turn(void *context, struct survey_state *survey, uint64_t now_ns)
{
	struct lookup *lookup = context;
	uint64_t call_ns = survey->start_ns + lookup->calls * CALL_INTERVAL_MS * NS_PER_MS;
	bool calling = lookup->calls < CALLS && now_ns < survey->listen_end_ns;

	for (size_t i = 0; i < lookup->naming_count; i++) {
		struct naming *naming = &lookup->namings[i];

		naming_receive(naming, hear_addresses,
			       &(struct hearing){lookup, naming->link->index});
		if (calling && now_ns >= call_ns)
			naming_ask_addresses(naming, &lookup->plan->subject.name);
	}
	lookup->calls += calling && now_ns >= call_ns;
	if (!lookup->found_ns && (lookup->owners->count || peers_count_replies(survey->peers)))
		lookup->found_ns = now_ns;
	if (lookup->found_ns)
		survey->listen_end_ns = MIN(survey->start_ns + lookup->plan->listen_ms * NS_PER_MS,
					    end_of_lingering(lookup, survey->peers, now_ns));
	return calling ? call_ns : NEVER_NS;
}

static int open_link(struct lookup *lookup, const struct link *link, struct error *error)
{
	struct naming *naming = &lookup->namings[lookup->naming_count];

	if (probes_open(&lookup->probes, link, 0, error))
		return -1;
	if (lookup->plan->ni_only)
		return 0;
	lookup->naming_count++;
	if (naming_open(naming, &lookup->inventory, link, QUESTIONS_MAX, &lookup->troubles, error))
		return -1;
	naming_watch(naming, &lookup->companion);
	return 0;
}

int lookup_open(struct lookup *lookup, const struct plan *plan, struct error *error)
{
	*lookup = (struct lookup){
		.plan = plan,
		.companion = {.take_turn = take_turn, .context = lookup},
		.owners = allocate(1, sizeof(*lookup->owners)),
		.probes = probes_new(&lookup->inventory),
		.namings = allocate(plan->link_count, sizeof(*lookup->namings)),
	};
	if (watcher_read_once(WATCH_ADDRESSES, &lookup->inventory, error))
		return -1;
	for (size_t i = 0; i < plan->link_count; i++) {
		const struct link *link = inventory_link(&lookup->inventory, plan->links[i]);

		if (link && open_link(lookup, link, error))
			return -1;
	}
	return 0;
}

void lookup_close(struct lookup *lookup)
{
	probes_close(&lookup->probes);
	for (size_t i = 0; i < lookup->naming_count; i++)
		naming_close(&lookup->namings[i]);
	free(lookup->namings);
	free(lookup->owners);
	notes_free(&lookup->troubles);
	inventory_free(&lookup->inventory);
}

void lookup_finish(struct lookup *lookup, const struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		if (peer_name(&peers->list[i], QUESTION_NAME))
			add_responder(lookup, &peers->list[i]);
	reach_try(&lookup->probes, lookup->owners, lookup->plan);
}
