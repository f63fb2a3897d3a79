// SPDX-License-Identifier: MIT
#include "querier/lookout.h"

#include <stdlib.h>

#include "base/memory.h"
#include "host/link.h"
#include "host/route.h"

#define PING_INTERVAL_NS (2 * NS_PER_SECOND)
#define ROUND_INTERVAL_NS (20 * NS_PER_SECOND)

enum {
	/* For each link, on average: the rounds, the pings, and the replies to those pings. */
	PACKETS_PER_SECOND = 50,
};

struct link_watch {
	struct scan *scan;
	bool changed;
	size_t expected, replies; /* to a ping of all nodes */
};

struct pause {
	struct link_watch *links;
	size_t count;
	bool hurry, pinged;
	uint64_t ping_ns, round_ns;
	uint64_t paid_until_ns; /* on every link */
};

static bool is_running(const struct scan *scan)
{
	return !link_check_usable(scan->plan.links[0], AF_INET, IGNORE_ERROR);
}

static bool can_ping(const struct scan *scan)
{
	return route_find_source(&address_all_nodes, scan->plan.links[0], &(struct address){0});
}

static void on_echo(const struct sent_request *sent, const struct response *response,
		    const struct address *sender, void *context)
{
	struct link_watch *link = context;
	const struct peer *peer = peers_find(&link->scan->querier.peers,
					     &(struct endpoint){*sender, sent->request.to.link});

	if (response->kind != RESPONSE_ECHO)
		return;
	link->changed |= !peer || !peer->echoed_via_group;
	link->replies++;
}

/* A node that starts usually announces its IPv4 address, or asks for its router's. */
static void on_arp(const struct claim *claim, void *context)
{
	struct link_watch *link = context;
	const struct address_record *record = records_find(&link->scan->records, &claim->at);

	link->changed |= sweep_has(&link->scan->sweep, &claim->at.address) &&
			 claim->at.link == link->scan->plan.links[0] && !(record && record->fresh);
}

static void receive(struct link_watch *link)
{
	const struct transport *transport = &link->scan->transport;

	transport_receive_ni(transport, on_echo, link);
	arp_receive(transport->arp, transport->inventory, true, on_arp, link);
	transport_discard_probes(transport);
}

/* What is not spent can be saved up for the length of one pause. */
static void pay(struct pause *pause, struct link_watch *link, size_t more, uint64_t now_ns)
{
	struct transport *transport = &link->scan->transport;
	uint64_t *paid_ns = &link->scan->paid_until_ns;

	*paid_ns = MAX(*paid_ns + ROUND_INTERVAL_NS, now_ns) - ROUND_INTERVAL_NS +
		   (transport->packets_sent + more) * NS_PER_SECOND / PACKETS_PER_SECOND;
	pause->paid_until_ns = MAX(pause->paid_until_ns, *paid_ns);
	transport->packets_sent = 0;
	transport_forget_requests(transport);
}

static bool has_changed(const struct pause *pause, const struct link_watch *link)
{
	return link->changed || (pause->pinged && link->replies < link->expected) ||
	       is_running(link->scan) != link->scan->was_running ||
	       (link->scan->was_running &&
		can_ping(link->scan) != (link->scan->plan.questions != 0));
}

static void ping(struct pause *pause, struct link_watch *link, uint64_t now_ns)
{
	struct scan *scan = link->scan;
	struct request echo = {{address_all_nodes, scan->plan.links[0]}, .question = QUESTION_ECHO};

	pay(pause, link, link->expected, now_ns);
	link->replies = 0;
	if (!querier_has_failed(&scan->querier) && scan->plan.questions)
		transport_ask(&scan->transport, &scan->plan, &scan->plan.source, &echo, NULL);
}

static uint64_t step(void *context, uint64_t now_ns)
{
	struct pause *pause = context;
	bool news = false;

	for (size_t i = 0; i < pause->count; i++) {
		receive(&pause->links[i]);
		news |= pause->links[i].changed;
	}
	if (now_ns < pause->paid_until_ns)
		return pause->paid_until_ns;
	if (now_ns < pause->ping_ns)
		return news && pause->pinged ? NEVER_NS : pause->ping_ns;
	for (size_t i = 0; i < pause->count; i++)
		news |= has_changed(pause, &pause->links[i]);
	if (news || pause->hurry || now_ns >= pause->round_ns)
		return NEVER_NS;
	for (size_t i = 0; i < pause->count; i++)
		ping(pause, &pause->links[i], now_ns);
	pause->pinged = true;
	pause->ping_ns = now_ns + PING_INTERVAL_NS;
	return pause->ping_ns;
}

void lookout_wait(struct scan_set *set, bool hurry)
{
	uint64_t now_ns = clock_ns();
	struct pause pause = {allocate(set->count, sizeof(*pause.links)), set->count, hurry,
			      .ping_ns = now_ns + PING_INTERVAL_NS,
			      .round_ns = now_ns + ROUND_INTERVAL_NS};

	for (size_t i = 0; i < set->count; i++) {
		struct link_watch *link = &pause.links[i];
		const struct peers *peers = &set->list[i].querier.peers;

		link->scan = &set->list[i];
		for (size_t j = 0; j < peers->count; j++)
			link->expected += peers->list[j].echoed_via_group;
		pay(&pause, link, 0, now_ns);
		step_loop_watch(&set->queriers.loop, link->scan->transport.ni);
	}
	step_loop_run(&set->queriers.loop, step, &pause);
	free(pause.links);
}
