// SPDX-License-Identifier: MIT
/* All that a census sends: echoes from each prefix, the sweep, and the errands. */
#include "querier/census_state.h"
#include "querier/discovery.h"
#include "querier/errands.h"

enum {
	/* Half way between the survey's calls, so that the replies don't all come at once. */
	PREFIX_CALL_START_MS = 125,
	PREFIX_CALL_INTERVAL_MS = 250,
	PREFIX_CALLS = 3,
	SWEEP_PASSES = 2,
	/* The kernel has room for 1,024 of a family by default, and the host needs some. */
	NEIGHBOURS_MAX = 768,
};

static void send_echo(struct census *census, const struct address *source, const struct address *to)
{
	int failure = probes_ping(&census->probes, &census->survey->pending, census->plan, source,
				  &(struct endpoint){*to, census->link->index});

	transport_note_failure(&census->troubles, "ping", failure);
}

/* A node replies from its address in the prefix, which then enters our neighbour table. */
static uint64_t call_prefixes(struct census *census)
{
	uint64_t due_ns =
		census->survey->start_ns +
		(PREFIX_CALL_START_MS + census->prefix_calls * PREFIX_CALL_INTERVAL_MS) * NS_PER_MS;

	if (!census->prefixes.count || census->prefix_calls == PREFIX_CALLS)
		return NEVER_NS;
	if (census->now_ns < due_ns)
		return due_ns;
	for (size_t i = 0; i < census->prefixes.count; i++) {
		const struct address *own = &census->prefixes.list[i].own->address;

		if ((i + 2) * census->peers->count > NEIGHBOURS_MAX) {
			notes_add(&census->troubles,
				  "global addresses may be missing: with this many nodes, an echo "
				  "from each prefix could fill the neighbour table");
			break;
		}
		if (census->prefix_calls == 1)
			discovery_advertise(census->probes.icmp6, own, census->link->index);
		send_echo(census, own, &address_all_nodes);
	}
	census->prefix_calls++;
	return census->now_ns;
}

static void solicit(struct census *census, const struct address *own, const struct address *target)
{
	transport_note_failure(&census->troubles,
			       target->family == AF_INET ? "ARP" : "neighbour discovery",
			       probes_solicit(&census->probes, census->link, own, target));
}

static uint64_t sweep(struct census *census)
{
	size_t hosts = subnets_count_hosts(&census->sweep);

	for (; census->swept < SWEEP_PASSES * hosts; census->swept++) {
		struct address host;
		const struct subnet *subnet =
			subnets_host(&census->sweep, census->swept % hosts, &host);
		const struct sighting *sighting = sightings_find(&census->sightings, &host);

		if (census_is_ours(census, &host) || (sighting && sighting->claimed))
			continue;
		if (!pace_allows(&census->sweep_pace, census->now_ns))
			return pace_next_ns(&census->sweep_pace);
		solicit(census, &subnet->own->address, &host);
		pace_pay(&census->sweep_pace, 1, census->now_ns);
		census->listen_end_ns = MAX(census->listen_end_ns,
					    census->now_ns + census->plan->timeout_ms * NS_PER_MS);
	}
	return NEVER_NS;
}

/* An IPv4 address must be in a subnet of the link, and have room in the neighbour table. */
static bool may_contact(struct census *census, struct sighting *sighting)
{
	if (sighting->address.family == AF_INET6 || sighting->contacted)
		return true;
	if (census->probes.icmp4 < 0 || !census_source_for(census, &sighting->address))
		return false;
	if (census->contacted == NEIGHBOURS_MAX) {
		notes_add(&census->troubles, "some IPv4 addresses were not asked for a name, since "
					     "that could fill the neighbour table");
		return false;
	}
	census->contacted++;
	sighting->contacted = true;
	return true;
}

/* Returns how many packets that took. An echo with a hop limit of 1 tells an owner from a proxy. */
static size_t check(struct census *census, const struct sighting *sighting)
{
	const struct address *address = &sighting->address;
	const struct address *own = census_source_for(census, address);
	size_t sent = 0;

	if (address->family == AF_INET6 || !sighting->claimed) {
		solicit(census, own, address);
		sent++;
	}
	if (address->family == AF_INET && sighting->holding == HOLDING_UNKNOWN) {
		send_echo(census, own, address);
		sent++;
	}
	return sent;
}

static uint64_t run_errands(struct census *census)
{
	uint64_t now_ns = census->now_ns, next_ns = NEVER_NS;

	for (size_t i = 0; i < census->sightings.count; i++) {
		struct sighting *sighting = &census->sightings.list[i];
		size_t sent = 0;

		if (!(sighting->check.wanted || sighting->naming.wanted) ||
		    !may_contact(census, sighting))
			continue;
		if (!pace_allows(&census->errand_pace, now_ns))
			return pace_next_ns(&census->errand_pace);
		if (errand_take(&sighting->check, census->plan, now_ns))
			sent += check(census, sighting);
		if (errand_take(&sighting->naming, census->plan, now_ns))
			sent += naming_ask_name(&census->naming, &sighting->address);
		pace_pay(&census->errand_pace, sent, now_ns);
		next_ns = MIN(next_ns, errand_next_ns(&sighting->check, now_ns));
		next_ns = MIN(next_ns, errand_next_ns(&sighting->naming, now_ns));
	}
	return next_ns;
}

uint64_t census_ask(struct census *census)
{
	uint64_t calls_ns = call_prefixes(census);
	uint64_t sweep_ns = sweep(census);
	uint64_t errands_ns = run_errands(census);

	return MIN(calls_ns, MIN(sweep_ns, errands_ns));
}
