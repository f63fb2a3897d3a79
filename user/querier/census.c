// SPDX-License-Identifier: MIT
#include "querier/census.h"

#include <stdlib.h>

#include "host/socket.h"
#include "host/watcher.h"
#include "querier/errands.h"

enum {
	REVIEW_INTERVAL_MS = 125,
	SWEEP_PER_SECOND = 1000,
	ERRANDS_PER_SECOND = 4000,
};

static int open_probes(struct census *census, struct error *error)
{
	struct probes *probes = &census->probes;

	if (probes_open(probes, census->link, census->link->index, error))
		return -1;
	if ((probes->icmp4 >= 0 && socket_keep_on_link(probes->icmp4, AF_INET)) ||
	    (probes->icmp6 >= 0 &&
	     socket_set_int(probes->icmp6, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0)))
		return fail_errno(error, "cannot set up the ICMP socket");
	if (probes->icmp6 >= 0 &&
	    !subnets_find(&census->prefixes, &census->inventory, census->link, AF_INET6))
		notes_add(&census->troubles,
			  "the link has too many IPv6 prefixes; addresses in the "
			  "rest may be missing");
	return 0;
}

/* Without MACs there is nothing by which to join a node's addresses. */
static int open_sockets(struct census *census, struct error *error)
{
	if (naming_open(&census->naming, &census->inventory, census->link, NAMING_QUESTIONS_MAX,
			&census->troubles, error))
		return -1;
	return census->link->ethernet ? open_probes(census, error) : 0;
}

void census_close(struct census *census)
{
	probes_close(&census->probes);
	naming_close(&census->naming);
	free(census->prefixes.list);
	free(census->sweep.list);
	notes_free(&census->troubles);
	sightings_free(&census->sightings);
	inventory_free(&census->inventory);
}

static void review(struct census *census)
{
	uint64_t now_ns = census->now_ns;

	census_take_stock(census);
	census->early = !census->plan->ni_only &&
			errands_review(&census->sightings, census->peers, census->plan, now_ns);
	census->review_ns = clock_ns() + REVIEW_INTERVAL_MS * NS_PER_MS;
	if (now_ns < census->listen_end_ns) {
		census->early = true;
		census->review_ns = MIN(census->review_ns, census->listen_end_ns);
	}
}

static uint64_t take_turn(void *context, struct survey_state *survey, uint64_t now_ns)
{
	struct census *census = context;
	uint64_t next_ns;

	census->survey = survey;
	census->now_ns = now_ns;
	census->listen_end_ns = MAX(census->listen_end_ns, survey->listen_end_ns);
	census_hear(census);
	if (now_ns >= census->review_ns)
		review(census);
	next_ns = census_ask(census);
	return census->early || next_ns != NEVER_NS ? MIN(next_ns, census->review_ns) : NEVER_NS;
}

/* The address is a node's second, so NI would only hear the same again. */
static bool covers(void *context, const struct address *neighbour)
{
	const struct census *census = context;
	const struct sighting *sighting = sightings_find(&census->sightings, neighbour);

	return sighting && sighting->echoed_to_all && !address_is_link_local(neighbour);
}

int census_open(struct census *census, struct peers *peers, const struct plan *plan,
		struct error *error)
{
	*census = (struct census){
		.plan = plan,
		.peers = peers,
		.companion = {.take_turn = take_turn, .covers = covers, .context = census},
		.probes = probes_new(&census->inventory),
		.naming.fds = {-1, -1},
		.sweep_pace = pace_of(SWEEP_PER_SECOND),
		.errand_pace = pace_of(ERRANDS_PER_SECOND),
	};
	sightings_init(&census->sightings);
	if (watcher_read_once(WATCH_ADDRESSES, &census->inventory, error))
		return -1;
	census->link = inventory_link(&census->inventory, plan->links[0]);
	if (!census->link)
		return fail(error, "the interface has just gone");
	if (plan->sweep &&
	    subnets_find_sweep(&census->sweep, &census->inventory, census->link, error))
		return -1;
	if (!plan->ni_only && open_sockets(census, error))
		return -1;
	companion_watch(&census->companion, census->probes.icmp6);
	companion_watch(&census->companion, census->probes.icmp4);
	companion_watch(&census->companion, census->probes.arp);
	naming_watch(&census->naming, &census->companion);
	return 0;
}

void census_list(struct census *census, struct listing *listing)
{
	census_take_stock(census);
	listing_join(listing, census->peers, &census->sightings, census->plan);
}
