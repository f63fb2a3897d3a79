// SPDX-License-Identifier: MIT
#include "querier/scan.h"

#include <stdlib.h>

#include "host/route.h"
#include "host/socket.h"
#include "host/watcher.h"

enum {
	REVIEW_INTERVAL_MS = 125,
	SWEEP_PER_SECOND = 1000,
	SWEEP_PASSES = 2,
	PROBES_PER_SECOND = 4000,
	/* Half way between NI's rounds, so that the replies don't all come at once. */
	PREFIX_ROUND_START_MS = 125,
	PREFIX_ROUND_INTERVAL_MS = 250,
	PREFIX_ROUNDS = 3,
	/* The kernel has room for 1,024 of a family by default, and the host needs some. */
	NEIGHBOURS_MAX = 768,
};

static bool is_ours(const struct scan *scan, const struct address *address)
{
	const struct host_address *own =
		inventory_find(&scan->querier.inventory, address, scan->link->index);

	return own && own->link == scan->link->index;
}

const struct address *scan_source_for(const struct scan *scan, const struct address *address)
{
	const struct host_address *own =
		inventory_find_subnet(&scan->querier.inventory, scan->link, address);

	return own ? &own->address : NULL;
}

static struct address_record *find_record(const struct scan *scan, const struct address *address)
{
	return records_find(&scan->querier.records,
			    &(struct endpoint){*address, scan->link->index});
}

/* May return NULL. New addresses count only for a time, so that no node can keep a scan going. */
static struct address_record *add_record(struct scan *scan, const struct address *address)
{
	if (scan->now_ns >= scan->listen_end_ns || is_ours(scan, address) ||
	    address_is_multicast(address) || address_is_unspecified(address))
		return find_record(scan, address);
	return records_add(&scan->querier.records, &(struct endpoint){*address, scan->link->index},
			   scan->now_ns);
}

static void on_mac(const struct claim *claim, void *context)
{
	struct scan *scan = context;
	const struct address *address = &claim->at.address;
	bool swept = scan->querier.plan->sweep && address->family == AF_INET &&
		     scan_source_for(scan, address);
	struct address_record *record;

	/* The table has every link, and the socket for ARP also gets the link's VLANs. */
	if (claim->at.link != scan->link->index)
		return;
	if (claim->cached)
		peers_note_neighbour(claim, &scan->querier.peers);
	record = claim->cached || swept ? add_record(scan, address) : find_record(scan, address);
	if (record)
		record_note_claim(record, claim);
}

/* A router that would have passed our echo on says so, from an address of its own. */
static void note_router(struct scan *scan, const struct address *router,
			const struct address *target)
{
	struct address_record *record = find_record(scan, target);

	if (record)
		record_note_ownership(record, OWNERSHIP_PROXIED);
	if (!scan_source_for(scan, router) || address_equal(router, target))
		return;
	record = add_record(scan, router);
	if (record)
		record_note_ownership(record, OWNERSHIP_PROVEN);
}

static void on_echo(const struct sent_request *sent, const struct response *response,
		    const struct address *sender, void *context)
{
	const struct address *target = &sent->request.to.address;
	struct scan *scan = context;
	struct address_record *record;

	if (response->kind == RESPONSE_TIME_EXCEEDED)
		note_router(scan, sender, target);
	if (response->kind != RESPONSE_ECHO ||
	    !(address_is_multicast(target) || address_equal(target, sender)))
		return;
	record = add_record(scan, sender);
	if (record)
		record_note_echo(record, &sent->request);
}

/* The whole link gets a question to a group, and only the node that it is about may answer. */
static void on_name(const struct claim *claim, void *context)
{
	const struct scan *scan = context;
	struct address_record *about = find_record(scan, &claim->at.address);
	const struct address_record *sender = find_record(scan, &claim->sender);

	if (!about || (claim->via_group && !(sender && records_are_one_node(about, sender))))
		return;
	if (sender == about)
		record_note_ownership(about, OWNERSHIP_PROVEN);
	record_note_claim(about, claim);
}

/* Adds what NI has found, and what the neighbour table has. */
static void update_records(struct scan *scan)
{
	struct querier *querier = &scan->querier;
	struct error error;

	for (size_t i = 0; i < querier->peers.count; i++) {
		const struct peer *peer = &querier->peers.list[i];
		struct address_record *record =
			records_add(&querier->records, &peer->at, scan->now_ns);

		/* NI is sent from a link-local address, so no router was in between. */
		if (record && (peer->echoed || peer->replied))
			record_note_ownership(record, OWNERSHIP_PROVEN);
	}
	if (neighbours_read(on_mac, scan, &error))
		notes_add(&querier->notes, error.text);
}

static void ping(struct scan *scan, const struct address *source, const struct address *to)
{
	note_send_failure(&scan->querier.notes, "ping",
			  transport_ping(&scan->querier.transport, source,
					 &(struct endpoint){*to, scan->link->index}));
}

static void solicit(struct scan *scan, const struct address *source, const struct address *target)
{
	note_send_failure(&scan->querier.notes,
			  target->family == AF_INET ? "ARP" : "neighbour discovery",
			  transport_solicit(&scan->querier.transport, scan->link, source, target));
}

/* A node replies from its address in the prefix, which then enters our neighbour table. */
static uint64_t ping_from_prefixes(struct scan *scan)
{
	struct querier *querier = &scan->querier;
	uint64_t due_ms = PREFIX_ROUND_START_MS + scan->prefix_rounds * PREFIX_ROUND_INTERVAL_MS;
	uint64_t due_ns = querier->start_ns + due_ms * NS_PER_MS;

	if (!scan->prefixes.count || scan->prefix_rounds == PREFIX_ROUNDS)
		return NEVER_NS;
	if (scan->now_ns < due_ns)
		return due_ns;
	for (size_t i = 0; i < scan->prefixes.count; i++) {
		const struct address *own = &scan->prefixes.list[i].own->address;

		if ((i + 2) * querier->peers.count > NEIGHBOURS_MAX) {
			notes_add(&querier->notes,
				  "global addresses may be missing: with this many nodes, an echo "
				  "from each prefix could fill the neighbour table");
			break;
		}
		if (scan->prefix_rounds == 1)
			ndp_advertise(querier->transport.icmp6, own, scan->link->index);
		ping(scan, own, &address_all_nodes);
	}
	scan->prefix_rounds++;
	return scan->now_ns;
}

static uint64_t sweep(struct scan *scan)
{
	uint64_t timeout_ns = scan->querier.plan->timeout_ms * NS_PER_MS;
	size_t hosts = subnets_count_hosts(&scan->sweep);

	for (; scan->swept < SWEEP_PASSES * hosts; scan->swept++) {
		struct address host;
		const struct subnet *subnet =
			subnets_host(&scan->sweep, scan->swept % hosts, &host);
		const struct address_record *record = find_record(scan, &host);

		if (is_ours(scan, &host) || (record && record->fresh))
			continue;
		if (!pace_allows(&scan->sweep_pace, scan->now_ns))
			return pace_next_ns(&scan->sweep_pace);
		solicit(scan, &subnet->own->address, &host);
		pace_pay(&scan->sweep_pace, 1, scan->now_ns);
		scan->listen_end_ns = MAX(scan->listen_end_ns, scan->now_ns + timeout_ns);
	}
	return NEVER_NS;
}

/* An IPv4 address must be in a subnet of the link, and have room in the neighbour table. */
static bool may_contact(struct scan *scan, struct address_record *record)
{
	if (record->at.address.family == AF_INET6 || record->contacted)
		return true;
	if (scan->querier.transport.icmp4 < 0 || !scan_source_for(scan, &record->at.address))
		return false;
	if (scan->contacted == NEIGHBOURS_MAX) {
		notes_add(&scan->querier.notes, "some IPv4 addresses were not asked for a name, "
						"since that could fill the neighbour table");
		return false;
	}
	scan->contacted++;
	record->contacted = true;
	return true;
}

/* Returns how many packets that took. An echo with a hop limit of 1 tells a node from its proxy. */
static size_t send_check(struct scan *scan, const struct address_record *record)
{
	const struct address *address = &record->at.address;
	const struct address *own = scan_source_for(scan, address);
	size_t sent = 0;

	if (address->family == AF_INET6 || !record->fresh) {
		solicit(scan, own, address);
		sent++;
	}
	if (address->family == AF_INET && record->ownership == OWNERSHIP_UNKNOWN) {
		ping(scan, own, address);
		sent++;
	}
	return sent;
}

static uint64_t send_probes(struct scan *scan)
{
	struct querier *querier = &scan->querier;
	uint64_t now_ns = scan->now_ns, next_ns = NEVER_NS;

	for (size_t i = 0; i < querier->records.count; i++) {
		struct address_record *record = querier->records.list[i];
		size_t sent = 0;

		if (!(record->check.wanted || record->name_probe.wanted) ||
		    !may_contact(scan, record))
			continue;
		if (!pace_allows(&scan->probe_pace, now_ns))
			return pace_next_ns(&scan->probe_pace);
		if (probe_take(&record->check, querier->plan, now_ns))
			sent += send_check(scan, record);
		if (probe_take(&record->name_probe, querier->plan, now_ns))
			sent += name_client_ask_name(&querier->names, scan->link,
						     &record->at.address);
		pace_pay(&scan->probe_pace, sent, now_ns);
		next_ns = MIN(next_ns, probe_next_ns(&record->check, now_ns));
		next_ns = MIN(next_ns, probe_next_ns(&record->name_probe, now_ns));
	}
	return next_ns;
}

/* Sends what is due. Returns when to come back, or NEVER_NS. */
static uint64_t send_due(struct scan *scan)
{
	uint64_t prefixes_ns = ping_from_prefixes(scan);
	uint64_t sweep_ns = sweep(scan);
	uint64_t probes_ns = send_probes(scan);

	return MIN(prefixes_ns, MIN(sweep_ns, probes_ns));
}

static void review(struct scan *scan)
{
	struct querier *querier = &scan->querier;

	update_records(scan);
	scan->more = !querier->plan->ni_only &&
		     probes_choose(&querier->records, &querier->peers, querier->plan, scan->now_ns);
	scan->review_ns = clock_ns() + REVIEW_INTERVAL_MS * NS_PER_MS;
	if (scan->now_ns < scan->listen_end_ns) {
		scan->more = true;
		scan->review_ns = MIN(scan->review_ns, scan->listen_end_ns);
	}
}

static uint64_t step(void *context, uint64_t now_ns)
{
	struct scan *scan = context;
	uint64_t next_ns;

	scan->now_ns = now_ns;
	scan->listen_end_ns = MAX(scan->listen_end_ns, scan->querier.listen_end_ns);
	transport_receive_probes(&scan->querier.transport, on_mac, on_echo, scan);
	name_client_receive(&scan->querier.names);
	if (now_ns >= scan->review_ns)
		review(scan);
	next_ns = send_due(scan);
	return scan->more || next_ns != NEVER_NS ? MIN(next_ns, scan->review_ns) : NEVER_NS;
}

static int open_sockets(struct scan *scan, struct error *error)
{
	struct querier *querier = &scan->querier;
	struct transport *transport = &querier->transport;

	if (name_client_open(&querier->names, scan->link, error))
		return -1;
	/* Without MACs there is nothing by which to join a node's addresses. */
	if (!scan->link->ethernet)
		return 0;
	if (transport_open_probes(transport, scan->link, scan->link->index, error))
		return -1;
	if ((transport->icmp4 >= 0 && socket_keep_on_link(transport->icmp4, AF_INET)) ||
	    (transport->icmp6 >= 0 &&
	     socket_set_int(transport->icmp6, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0)))
		return fail_errno(error, "cannot set up the ICMP socket");
	if (transport->icmp6 >= 0 &&
	    !subnets_find(&scan->prefixes, &querier->inventory, scan->link, AF_INET6))
		notes_add(
			&querier->notes,
			"the link has too many IPv6 prefixes; addresses in the rest may be missing");
	return 0;
}

bool scan_could_sweep(const struct scan *scan)
{
	const struct querier *querier = &scan->querier;
	struct subnets subnets = {0};
	bool could = !querier->plan->sweep && !querier->plan->ni_only &&
		     !subnets_find_sweep(&subnets, &querier->inventory, scan->link, IGNORE_ERROR);

	free(subnets.list);
	return could;
}

/* The NI socket sends from the link's own address. */
static int check_source(const struct scan *scan, struct error *error)
{
	struct address own;

	if (!scan->querier.plan->questions ||
	    route_find_source(&address_all_nodes, scan->link->index, &own))
		return 0;
	if (scan->link->loopback)
		return fail(error, "%s has no neighbours; name another interface",
			    scan->link->name);
	return fail(error,
		    "%s has no usable IPv6 address; check that it has a carrier and that IPv6 is "
		    "enabled on it%s",
		    scan->link->name, scan_could_sweep(scan) ? ", or use --ipv4" : "");
}

int scan_open(struct scan *scan, const struct plan *plan, struct error *error)
{
	struct querier *querier = &scan->querier;

	*scan = (struct scan){.sweep_pace = pace_of(SWEEP_PER_SECOND),
			      .probe_pace = pace_of(PROBES_PER_SECOND)};
	querier_init(querier, plan);
	querier->step = step;
	querier->step_reads_probes = true;
	querier->names.report = on_name;
	querier->context = querier->names.context = scan;
	if (watcher_read_once(WATCH_ADDRESSES, &querier->inventory, error))
		return -1;
	scan->link = inventory_link(&querier->inventory, plan->links[0]);
	if (!scan->link)
		return fail(error, "the interface has just gone");
	if (plan->sweep && subnets_find_sweep(&scan->sweep, &querier->inventory, scan->link, error))
		return -1;
	if (check_source(scan, error))
		return -1;
	return plan->ni_only ? 0 : open_sockets(scan, error);
}

void scan_close(struct scan *scan)
{
	free(scan->prefixes.list);
	free(scan->sweep.list);
	querier_close(&scan->querier);
}

void scan_finish(struct scan *scan, struct scan_rows *rows)
{
	update_records(scan);
	rows_join(rows, &scan->querier.peers, &scan->querier.records, scan->querier.plan);
}
