// SPDX-License-Identifier: MIT
#include "querier/scan.h"

#include <errno.h>
#include <stdlib.h>

#include "host/link.h"
#include "host/route.h"
#include "host/socket.h"
#include "querier/probes.h"

enum {
	REVIEW_INTERVAL_MS = 125,
	SWEEP_PER_SECOND = 1000,
	SWEEP_PASSES = 2,
	SWEEP_PASS_MS = 250, /* at least */
	PROBES_PER_SECOND = 4000,
	/* Half way between NI's rounds, so that the replies don't all come at once. */
	PREFIX_ROUND_START_MS = 125,
	PREFIX_ROUND_INTERVAL_MS = 250,
	PREFIX_ROUNDS = 3,
	/* The kernel has room for 1,024 of a family by default, and the host needs some. */
	NEIGHBOURS_MAX = 768,
};

/* Whether a packet to it would stay in this host. */
static bool is_local(const struct scan *scan, const struct address *address)
{
	return inventory_find(&scan->shared->inventory, address, scan->link->index);
}

static bool is_ours_here(const struct scan *scan, const struct address *address)
{
	const struct host_address *own =
		inventory_find(&scan->shared->inventory, address, scan->link->index);

	return own && own->link == scan->link->index;
}

/* We may have a second port on the link. Nodes on ipvlan have our MAC, but not our addresses. */
bool scan_is_this_host(const struct scan *scan, const struct address *address, const uint8_t *mac)
{
	const struct inventory *inventory = &scan->shared->inventory;

	if (!mac || !mac_is_unicast(mac))
		return is_ours_here(scan, address);
	for (size_t i = 0; i < inventory->link_count; i++)
		if (mac_equal(inventory->links[i].mac, mac) &&
		    inventory_find(inventory, address, inventory->links[i].index))
			return true;
	return false;
}

const struct address *scan_source_for(const struct scan *scan, const struct address *address)
{
	const struct host_address *own =
		inventory_find_subnet(&scan->shared->inventory, scan->link, address);

	return own ? &own->address : NULL;
}

static struct address_record *find_record(const struct scan *scan, const struct address *address)
{
	return records_find(&scan->records, &(struct endpoint){*address, scan->link->index});
}

/* May return NULL. New addresses count only for a time, so that no node can keep a scan going. */
static struct address_record *add_any_record(struct scan *scan, const struct address *address)
{
	if (scan->now_ns >= scan->listen_end_ns || address_is_multicast(address) ||
	    address_is_unspecified(address))
		return find_record(scan, address);
	return records_add(&scan->records, &(struct endpoint){*address, scan->link->index},
			   scan->now_ns);
}

static struct address_record *add_record(struct scan *scan, const struct address *address)
{
	return is_ours_here(scan, address) ? NULL : add_any_record(scan, address);
}

/* A node ignores a request from its own address, and may ignore one from another subnet. */
static const struct address *sweep_source_for(const struct scan *scan,
					      const struct address *address)
{
	return is_local(scan, address) ? NULL : scan_source_for(scan, address);
}

static void on_swept(struct scan *scan, const struct claim *claim)
{
	const struct address *address = &claim->at.address;
	struct address_record *record = add_any_record(scan, address);
	struct peer *peer = NULL;

	if (!record)
		return;
	record->swept = true;
	record->probed = address->family == AF_INET && !sweep_source_for(scan, address);
	record_note_claim(record, claim);
	if (IN6_IS_ADDR_LINKLOCAL(&address->in6) && scan->plan.questions)
		peer = peers_add(&scan->querier.peers, &scan->plan, &claim->at);
	if (peer && !peer->has_mac)
		peer_set_mac(peer, claim->mac);
}

static void on_mac(const struct claim *claim, void *context)
{
	struct scan *scan = context;
	const struct address *address = &claim->at.address;
	struct address_record *record;

	/* The table has every link, and the socket for ARP also gets the link's VLANs. */
	if (claim->at.link != scan->link->index)
		return;
	if (claim->cached)
		peers_note_neighbour(claim, &scan->querier.peers);
	if (scan_is_this_host(scan, address, claim->mac))
		return;
	if (!claim->cached && sweep_has(&scan->sweep, address)) {
		on_swept(scan, claim);
		return;
	}
	record = claim->cached ? add_record(scan, address) : find_record(scan, address);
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
	struct scan *scan = context;
	const struct address *address = &claim->at.address;
	/* DNS-SD also brings addresses that nothing else has shown. */
	struct address_record *about = claim->of_service && address_equal(address, &claim->sender)
					       ? add_record(scan, address)
					       : find_record(scan, address);
	const struct address_record *sender = find_record(scan, &claim->sender);

	if (!about || is_local(scan, address) ||
	    (claim->via_group && !(sender && records_are_one_node(about, sender))))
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
			records_add(&scan->records, &peer->at, scan->now_ns);

		/* NI is sent from a link-local address, so no router was in between. */
		if (record && (peer->echoed || peer->replied))
			record_note_ownership(record, OWNERSHIP_PROVEN);
	}
	if (neighbours_read(on_mac, scan, &error))
		notes_add(&scan->shared->notes, error.text);
}

static void ping(struct scan *scan, const struct address *source, const struct address *to)
{
	note_send_failure(&scan->shared->notes, "ping",
			  transport_ping(&scan->transport, source,
					 &(struct endpoint){*to, scan->link->index}));
}

static void solicit(struct scan *scan, const struct address *source, const struct address *target)
{
	note_send_failure(&scan->shared->notes,
			  target->family == AF_INET ? "ARP" : "neighbour discovery",
			  transport_solicit(&scan->transport, scan->link, source, target));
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

		if ((i + 2) * scan->shared->peer_count > NEIGHBOURS_MAX) {
			notes_add(&scan->shared->notes,
				  "global addresses may be missing: with this many nodes, an echo "
				  "from each prefix could fill the neighbour table");
			break;
		}
		if (scan->prefix_rounds == 1)
			ndp_advertise(scan->transport.icmp6, own, scan->link->index);
		ping(scan, own, &address_all_nodes);
	}
	scan->prefix_rounds++;
	return scan->now_ns;
}

static uint64_t sweep(struct scan *scan)
{
	uint64_t timeout_ns = scan->plan.timeout_ms * NS_PER_MS;
	size_t count = scan->sweep.count;

	for (; scan->swept < SWEEP_PASSES * count; scan->swept++) {
		const struct address *host = &scan->sweep.list[scan->swept % count];
		const struct address_record *record = find_record(scan, host);
		uint64_t due_ns =
			scan->querier.start_ns + scan->swept / count * SWEEP_PASS_MS * NS_PER_MS;

		if (record && record->fresh)
			continue;
		if (scan->now_ns < due_ns)
			return due_ns;
		if (!pace_allows(&scan->sweep_pace, scan->now_ns))
			return pace_next_ns(&scan->sweep_pace);
		solicit(scan, sweep_source_for(scan, host), host);
		pace_pay(&scan->sweep_pace, 1, scan->now_ns);
		scan->listen_end_ns = MAX(scan->listen_end_ns, scan->now_ns + timeout_ns);
	}
	return NEVER_NS;
}

/* An IPv4 address must be in a subnet of the link, and have room in the neighbour table. */
static bool may_contact(struct scan *scan, struct address_record *record)
{
	if (record->contacted)
		return true;
	if (is_local(scan, &record->at.address))
		return false;
	if (record->at.address.family == AF_INET6)
		return true;
	if (scan->transport.icmp4 < 0 || !scan_source_for(scan, &record->at.address))
		return false;
	if (scan->shared->contacted == NEIGHBOURS_MAX) {
		notes_add(&scan->shared->notes, "some IPv4 addresses were not asked for a name, "
						"since that could fill the neighbour table");
		return false;
	}
	scan->shared->contacted++;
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
	uint64_t now_ns = scan->now_ns, next_ns = NEVER_NS;

	for (size_t i = 0; i < scan->records.count; i++) {
		struct address_record *record = scan->records.list[i];
		size_t sent = 0;

		if (!(record->check.wanted || record->name_probe.wanted) ||
		    !may_contact(scan, record))
			continue;
		if (!pace_allows(&scan->probe_pace, now_ns))
			return pace_next_ns(&scan->probe_pace);
		if (probe_take(&record->check, &scan->plan, now_ns))
			sent += send_check(scan, record);
		if (probe_take(&record->name_probe, &scan->plan, now_ns))
			sent += name_client_ask(
				&scan->names,
				(struct name_query){.link = scan->link,
						    .address = record->at.address,
						    .repeat = record->name_probe.tries > 1});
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
	scan->more = !scan->plan.ni_only &&
		     probes_choose(&scan->records, &querier->peers, &scan->plan, scan->now_ns);
	scan->review_ns = clock_ns() + REVIEW_INTERVAL_MS * NS_PER_MS;
	if (scan->now_ns < scan->listen_end_ns) {
		scan->more = true;
		scan->review_ns = MIN(scan->review_ns, scan->listen_end_ns);
	}
}

uint64_t scan_step(struct scan *scan, uint64_t now_ns)
{
	uint64_t next_ns;

	if (querier_has_failed(&scan->querier))
		return NEVER_NS;
	if (!scan->querier.start_ns)
		return now_ns;
	scan->now_ns = now_ns;
	scan->listen_end_ns = MAX(scan->listen_end_ns, scan->querier.listen_end_ns);
	transport_receive_probes(&scan->transport, on_mac, on_echo, scan);
	name_client_receive(&scan->names);
	if (now_ns >= scan->review_ns)
		review(scan);
	next_ns = send_due(scan);
	return scan->more || next_ns != NEVER_NS ? MIN(next_ns, scan->review_ns) : NEVER_NS;
}

static int open_family(struct scan *scan, int family, bool probes, struct error *error)
{
	struct transport *transport = &scan->transport;

	if (family == AF_INET6 && transport_open_ni(transport, &scan->plan, error))
		return errno == EAFNOSUPPORT ? 0 : -1;
	if (!probes)
		return 0;
	if (transport_open_probes(transport, family, scan->plan.links[0], error))
		return -1;
	if (family == AF_INET
		    ? socket_keep_on_link(transport->icmp4, AF_INET)
		    : socket_set_int(transport->icmp6, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0))
		return fail_errno(error, "cannot set up the ICMP socket");
	return 0;
}

/* Both families get their sockets, since the link may gain addresses later. */
int scan_open(struct scan *scan, struct scan_shared *shared, const struct plan *plan,
	      size_t position, struct error *error)
{
	struct link link;
	bool probes;

	*scan = (struct scan){shared, *plan, .matched = plan->matched_links >> position & 1};
	scan->plan.links[0] = plan->links[position];
	scan->plan.link_count = 1;
	scan->querier.transport = &scan->transport;
	transport_init(&scan->transport, &shared->inventory);
	if (link_by_index(&link, plan->links[position], error))
		return -1;
	text_escape(scan->name, sizeof(scan->name), link.name, strlen(link.name));
	/* Without MACs there is nothing by which to join a node's addresses. */
	probes = link.ethernet && !plan->ni_only;
	return open_family(scan, AF_INET6, probes, error)
		       ? -1
		       : open_family(scan, AF_INET, probes, error);
}

static void forget_round(struct scan *scan)
{
	name_client_close(&scan->names);
	querier_free(&scan->querier);
	records_free(&scan->records);
	sweep_free(&scan->sweep);
	free(scan->prefixes.list);
	transport_forget_requests(&scan->transport);
	memset(&scan->querier, 0, sizeof(*scan) - offsetof(struct scan, querier));
}

void scan_close(struct scan *scan)
{
	forget_round(scan);
	transport_close(&scan->transport);
}

bool scan_could_sweep(const struct scan *scan)
{
	struct sweep sweep = {0};
	struct notes notes = {0};
	bool could = !scan->plan.sweep_subnets && !scan->plan.ni_only &&
		     !link_check_usable(scan->link->index, AF_INET, IGNORE_ERROR) &&
		     !sweep_plan(&sweep, &(struct plan){.sweep_subnets = true},
				 &scan->shared->inventory, scan->link, &notes, IGNORE_ERROR);

	notes_free(&notes);
	sweep_free(&sweep);
	return could;
}

static int fail_for_no_ipv6(const struct scan *scan, struct error *error)
{
	struct error cause;

	if (scan->link->loopback)
		return fail(error, "%s has no neighbours; name another interface", scan->name);
	error_set(error, 0, "%s has no usable IPv6 address", scan->name);
	if (link_check_usable(scan->link->index, AF_INET6, &cause))
		error_append(error, ": ", "%s", cause.text);
	if (scan_could_sweep(scan))
		error_append(error, "; ", "give it one, or use --ipv4");
	return -1;
}

/* Of several links or rounds, one that has nothing to sweep still has IPv6. */
static int plan_sweep(struct scan *scan, struct error *error)
{
	struct scan_shared *shared = scan->shared;

	if (!plan_sweeps(&scan->plan) || !sweep_plan(&scan->sweep, &scan->plan, &shared->inventory,
						     scan->link, &shared->notes, error))
		return 0;
	if (!(shared->has_several_links || scan->rounds) || !scan->plan.questions)
		return -1;
	notes_add(&shared->notes, error->text);
	return 0;
}

static int prepare(struct scan *scan, struct error *error)
{
	struct scan_shared *shared = scan->shared;
	int index = scan->plan.links[0];

	scan->link = inventory_link(&shared->inventory, index);
	if (!scan->link)
		return fail(error, "%s has gone", scan->name);
	scan->was_running = !link_check_usable(index, AF_INET, IGNORE_ERROR);
	scan->plan.questions = route_find_source(&address_all_nodes, index, &(struct address){0})
				       ? ASK_OVERVIEW
				       : 0;
	if (plan_sweep(scan, error))
		return -1;
	if (!scan->plan.questions && !plan_sweeps(&scan->plan))
		return fail_for_no_ipv6(scan, error);
	if (scan->plan.questions && transport_bind_ni(&scan->transport, &scan->plan, error))
		return fail_within(error, "%s", scan->name);
	if (scan->plan.ni_only)
		return 0;
	if (scan->transport.icmp6 >= 0 &&
	    inventory_has_family(&shared->inventory, scan->link, AF_INET6) &&
	    !subnets_find(&scan->prefixes, &shared->inventory, scan->link, AF_INET6))
		notes_add(
			&shared->notes,
			"the link has too many IPv6 prefixes; addresses in the rest may be missing");
	return name_client_open(&scan->names, scan->link, error);
}

void scan_start(struct scan *scan)
{
	struct error error;

	forget_round(scan);
	scan->querier = (struct querier){&scan->plan, &scan->transport, .records = &scan->records};
	scan->names =
		(struct name_client){name_sources, &scan->shared->inventory, &scan->shared->notes,
				     .report = on_name, .context = scan};
	scan->sweep_pace = pace_of(SWEEP_PER_SECOND);
	scan->probe_pace = pace_of(PROBES_PER_SECOND);
	if (prepare(scan, &error))
		scan->querier.failure = error;
	scan->rounds++;
}

bool scan_seek(struct scan *scan, const struct address *address)
{
	struct peers *peers = &scan->querier.peers;

	if (querier_has_failed(&scan->querier) ||
	    (address->family == AF_INET6 && !scan->plan.questions))
		return false;
	if (scan->transport.arp >= 0 && scan->sweep.count < RECORDS_MAX)
		sweep_add(&scan->sweep, address);
	else if (scan->transport.arp < 0 && address->family == AF_INET6 &&
		 peers->count < NEIGHBOURS_MAX)
		return peers_add(peers, &scan->plan,
				 &(struct endpoint){*address, scan->link->index});
	return sweep_has(&scan->sweep, address);
}

void scan_finish(struct scan *scan, struct scan_rows *rows)
{
	*rows = (struct scan_rows){0};
	if (querier_has_failed(&scan->querier))
		return;
	update_records(scan);
	rows_join(rows, &scan->querier.peers, &scan->records, &scan->plan);
	for (size_t i = rows->count; i--;) {
		const struct peer *peer = &rows->list[i].peer;

		if (scan_is_this_host(scan, &peer->at.address, peer->mac))
			rows_remove(rows, i);
	}
}
