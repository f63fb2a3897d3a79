// SPDX-License-Identifier: MIT
/*
 * A query makes the kernel add a neighbour, even one that is absent, and a full table stops the
 * host's other traffic. So a long list's targets on a link are first solicited past the kernel.
 */
#include "querier/targets.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "host/link.h"
#include "host/route.h"
#include "host/watcher.h"

enum {
	CROWD = 256, /* a list is long if it has more */
	SOLICITATIONS_PER_SECOND = 2000,
	/* As the kernel has them, if the timeout allows. */
	SOLICITATIONS = 3,
	SOLICITING_MS = 3000,
};

struct target *targets_add(struct targets *targets, const char *text)
{
	if (!targets->count)
		transport_init(&targets->probes, &targets->inventory);
	targets->list = grow(targets->list, targets->count, sizeof(*targets->list));
	targets->list[targets->count] = (struct target){.text = duplicate(text)};
	return &targets->list[targets->count++];
}

static void give_up(struct target *target, int cause)
{
	const struct plan *plan = &target->plan;

	peers_add(&target->querier.peers, plan,
		  &(struct endpoint){plan->destination, plan->links[0]})
		->error = cause;
	target->querier.held = false;
}

static void admit(struct targets *targets, struct target *target)
{
	size_t *room = &targets->room[target->plan.destination.family == AF_INET];

	target->querier.held = false;
	if (*room) {
		--*room;
		return;
	}
	give_up(target, ENOBUFS);
	notes_add(&targets->set.notes,
		  "some targets were not asked, since that could fill the neighbour table; see the "
		  "sysctl gc_thresh3");
}

static void on_mac(const struct claim *claim, void *context)
{
	struct targets *targets = context;
	struct index_search search =
		index_search(&targets->held, &claim->at.address, sizeof(claim->at.address));
	size_t i;

	while (index_next(&search, &i)) {
		struct target *target = &targets->list[i];

		if (target->querier.held && target->link->index == claim->at.link &&
		    address_equal(&target->plan.destination, &claim->at.address))
			admit(targets, target);
	}
}

/* Returns when to come back. */
static uint64_t solicit(struct targets *targets, struct target *target, uint64_t now_ns)
{
	uint64_t interval_ns =
		MIN(SOLICITING_MS, target->plan.timeout_ms) * NS_PER_MS / SOLICITATIONS;
	uint64_t due_ns = target->first_solicited_ns + target->solicitations * interval_ns;
	int failure;

	if (now_ns < due_ns)
		return due_ns;
	if (target->solicitations == SOLICITATIONS) {
		give_up(target, EHOSTUNREACH);
		return now_ns;
	}
	if (!pace_allows(&targets->pace, now_ns))
		return pace_next_ns(&targets->pace);
	if (!target->solicitations++)
		target->first_solicited_ns = now_ns;
	failure = transport_solicit(&targets->probes, target->link, &target->own->address,
				    &target->plan.destination);
	note_send_failure(&targets->set.notes, "ARP or neighbour discovery", failure);
	pace_pay(&targets->pace, 1, now_ns);
	return now_ns + interval_ns;
}

static uint64_t step(void *context, uint64_t now_ns)
{
	struct targets *targets = context;
	uint64_t next_ns = NEVER_NS;

	transport_receive_probes(&targets->probes, on_mac, NULL, targets);
	/* Each gets its first before any gets a second. */
	for (int repeats = 0; repeats <= 1; repeats++) {
		for (size_t i = 0; i < targets->count; i++) {
			struct target *target = &targets->list[i];
			uint64_t due_ns = target->querier.start_ns ? NEVER_NS : now_ns;

			if (target->querier.held && (target->solicitations > 0) == repeats)
				due_ns = solicit(targets, target, now_ns);
			else if (target->querier.held || target->plan.kind != PLAN_ADDRESS)
				continue;
			next_ns = MIN(next_ns, due_ns);
		}
	}
	return next_ns;
}

/* Sets its link if the kernel would solicit the target itself there. */
static void find_link(const struct targets *targets, struct target *target)
{
	const struct address *address = &target->plan.destination;
	int zone = plan_only_link(&target->plan);
	const struct host_address *own = NULL;
	const struct link *link = NULL;
	struct address source, hop;

	if (target->plan.kind == PLAN_ADDRESS && route_find_source(address, zone, &source))
		own = inventory_find(&targets->inventory, &source, zone);
	if (own && (!zone || zone == own->link))
		link = inventory_link(&targets->inventory, own->link);
	if (link && route_next_hop(NULL, address, link->index, &hop) == HOP_UNKNOWN &&
	    address_equal(&hop, address) && link_solicits(link) &&
	    (address->family == AF_INET6 || prefix_contains(&own->subnet, address))) {
		target->link = link;
		target->own = own;
	}
}

static void take_room(const struct claim *neighbour, void *context)
{
	size_t *room = &((struct targets *)context)->room[neighbour->at.address.family == AF_INET];

	*room -= *room > 0;
}

static int prepare_crowd(struct targets *targets, struct error *error)
{
	targets->pace = pace_of(SOLICITATIONS_PER_SECOND);
	targets->set.step = step;
	targets->set.context = targets;
	/* The host keeps a quarter. */
	targets->room[0] = route_neighbour_limit(AF_INET6) / 4 * 3;
	targets->room[1] = route_neighbour_limit(AF_INET) / 4 * 3;
	if (neighbours_read(take_room, targets, error) ||
	    watcher_read_once(WATCH_ADDRESSES, &targets->inventory, error))
		return -1;
	for (size_t i = 0; i < targets->count; i++) {
		struct target *target = &targets->list[i];
		const struct address *address = &target->plan.destination;

		target->plan.crowded = true;
		find_link(targets, target);
		if (!target->link)
			continue;
		target->querier.held = true;
		index_add(&targets->held, address, sizeof(*address), i);
		if (transport_open_probes(&targets->probes, address->family, 0, error))
			return -1;
	}
	return 0;
}

/* Targets of one family and link share a socket. All have the same source. */
static int open_transport(struct targets *targets, struct target *target, struct error *error)
{
	const struct plan *plan = &target->plan;
	struct querier *querier = &target->querier;

	querier->plan = plan;
	for (struct target *other = target; !querier->transport && other-- > targets->list;)
		if (other->plan.destination.family == plan->destination.family &&
		    plan_only_link(&other->plan) == plan_only_link(plan))
			querier->transport = other->querier.transport;
	if (!querier->transport) {
		querier->transport = allocate(1, sizeof(*querier->transport));
		transport_init(querier->transport, NULL);
	}
	querier_set_add(&targets->set, querier);
	return querier->transport->ni < 0 && (transport_open_ni(querier->transport, plan, error) ||
					      transport_bind_ni(querier->transport, plan, error))
		       ? -1
		       : 0;
}

int targets_open(struct targets *targets, struct error *error)
{
	for (size_t i = 0; i < targets->count; i++)
		if (open_transport(targets, &targets->list[i], error))
			return -1;
	if ((targets->count > CROWD && prepare_crowd(targets, error)) ||
	    step_loop_open(&targets->set.loop, error))
		return -1;
	transport_watch_probes(&targets->probes, &targets->set.loop);
	return 0;
}

void targets_close_sockets(struct targets *targets)
{
	for (size_t i = 0; i < targets->set.transport_count; i++)
		transport_close(targets->set.transports[i]);
	if (targets->count)
		transport_close(&targets->probes);
}

void targets_free(struct targets *targets)
{
	targets_close_sockets(targets);
	for (size_t i = 0; i < targets->set.transport_count; i++)
		free(targets->set.transports[i]);
	querier_set_close(&targets->set);
	for (size_t i = 0; i < targets->count; i++) {
		querier_free(&targets->list[i].querier);
		free(targets->list[i].text);
	}
	free(targets->list);
	index_free(&targets->held);
	inventory_free(&targets->inventory);
}
