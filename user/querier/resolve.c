// SPDX-License-Identifier: MIT
#include "querier/resolve.h"

#include <stdlib.h>

#include "base/memory.h"
#include "host/link.h"
#include "host/route.h"
#include "host/watcher.h"

enum {
	ROUNDS = 2, /* of checking addresses */
	ROUND_NS = 250 * NS_PER_MS,
	/* After the last answer to a check, for a second node that has the address. */
	LAST_WAIT_NS = 20 * NS_PER_MS,
	/* These are asked one by one, if nobody has answered by then. */
	NEIGHBOURS_MAX = 1024,
	NEIGHBOURS_AFTER_NS = 750 * NS_PER_MS,
	PACKETS_PER_SECOND = 2000,
};

struct address_check {
	const struct address_record *record;
	const struct link *link;
	const struct host_address *own; /* in its subnet, or NULL */
	bool solicit, ping;
};

struct address_checks {
	struct resolve *resolve;
	struct address_check list[NAME_REPLIES_MAX * (1 + CANDIDATES_MAX)];
	size_t count;
	unsigned int rounds;
	uint64_t end_ns; /* of the round, or of the last wait */
};

/* A node's own address is on the link, but a proxy may answer for nodes beyond it. */
static bool leads_to(const struct inventory *inventory, const struct name_reply *reply,
		     const struct address *address)
{
	const struct link *link = inventory_link(inventory, reply->sender->at.link);
	const struct host_address *way_out;
	struct address source;

	if (!link || address_is_multicast(address) || address_is_loopback(address) ||
	    (address->family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->in6)) ||
	    (inventory_find(inventory, address, link->index) && !reply->this_host) ||
	    (!reply_is_proxy(reply) && !inventory_find_subnet(inventory, link, address) &&
	     !address_equal(address, &reply->sender->at.address)) ||
	    !route_find_source(address, link->index, &source))
		return false;
	way_out = inventory_find(inventory, &source, link->index);
	return way_out && way_out->link == link->index;
}

_Static_assert(NAME_REPLIES_MAX *(1 + CANDIDATES_MAX) <= RECORDS_MAX, "a record always fits");

static void add_candidate(struct resolve *resolve, struct name_reply *reply,
			  const struct address *address)
{
	struct endpoint at = {*address, reply->sender->at.link};
	size_t of_family = 0;

	for (size_t i = 0; i < reply->candidate_count; i++) {
		if (endpoint_equal(&reply->candidates[i]->at, &at))
			return;
		of_family += reply->candidates[i]->at.address.family == address->family;
	}
	if (of_family < CANDIDATES_MAX / 2 && leads_to(&resolve->inventory, reply, address))
		reply->candidates[reply->candidate_count++] =
			records_add(&resolve->records, &at, 0);
}

/* Finds or adds it. Returns NULL if there is no room. */
static struct name_reply *reply_of(struct resolve *resolve, const struct endpoint *sender,
				   const struct name_source *source)
{
	struct name_replies *replies = &resolve->replies;
	struct name_reply *reply = replies->list;

	for (; reply < &replies->list[replies->count]; reply++)
		if (reply->source == source && endpoint_equal(&reply->sender->at, sender))
			return reply;
	if (replies->count == NAME_REPLIES_MAX) {
		replies->overflowed = true;
		return NULL;
	}
	replies->count++;
	*reply = (struct name_reply){
		.source = source,
		.sender = records_add(&resolve->records, sender, 0),
		.this_host = inventory_find(&resolve->inventory, &sender->address, sender->link),
	};
	return reply;
}

static void on_address(const struct claim *claim, void *context)
{
	struct resolve *resolve = context;
	struct name_reply *reply =
		reply_of(resolve, &(struct endpoint){claim->sender, claim->at.link}, claim->source);

	if (reply)
		add_candidate(resolve, reply, &claim->at.address);
}

static void add_responder(struct resolve *resolve, const struct peer *peer)
{
	struct name_reply *reply = reply_of(resolve, &peer->at, &ni_source);
	struct querier *querier = &resolve->querier;

	if (!reply)
		return;
	reply->peer = peer;
	reply->itself = peer_owns_name(peer, querier->plan);
	reply->this_host &= reply->itself;
	if (reply->itself)
		add_candidate(resolve, reply, &peer->at.address);
	for (enum question question = QUESTION_IPV6; question <= QUESTION_IPV4; question++) {
		const struct answer *list = &peer->answers[question];

		for (size_t i = 0; list->status == ANSWER_GIVEN && i < list->address_count; i++)
			add_candidate(resolve, reply, &list->addresses[i].address);
	}
}

/* Leaves time for a second node that only the second round or the neighbour table finds. */
static uint64_t end_of_listening(const struct resolve *resolve, uint64_t now_ns)
{
	const struct querier *querier = &resolve->querier;
	const struct peers *peers = &querier->peers;
	uint64_t last_ns = MAX(resolve->found_ns + ROUND_NS, resolve->last_asked_ns);

	for (size_t i = 0; i < peers->count; i++)
		last_ns = MAX(last_ns, peers->list[i].sent ? peers->list[i].first_sent_ns : now_ns);
	return MIN(last_ns + ROUND_NS, querier->start_ns + querier->plan->listen_ms * NS_PER_MS);
}

static void ask_sources(struct resolve *resolve, bool last_resort)
{
	const struct plan *plan = resolve->querier.plan;

	for (size_t i = 0; !plan->ni_only && i < plan->link_count; i++) {
		const struct link *link = inventory_link(&resolve->inventory, plan->links[i]);

		if (link)
			name_client_ask(&resolve->names,
					(struct name_query){.link = link,
							    .name = &plan->name_as_typed,
							    .last_resort = last_resort});
	}
}

static void add_neighbour(const struct claim *neighbour, void *context)
{
	struct resolve *resolve = context;
	const struct link *link = inventory_link(&resolve->inventory, neighbour->at.link);
	const struct plan *plan = resolve->querier.plan;

	if (!link || plan_link_position(plan, link->index) == plan->link_count ||
	    !inventory_find_subnet(&resolve->inventory, link, &neighbour->at.address) ||
	    resolve->neighbour_count == NEIGHBOURS_MAX)
		return;
	resolve->neighbours =
		grow(resolve->neighbours, resolve->neighbour_count, sizeof(neighbour->at));
	resolve->neighbours[resolve->neighbour_count++] = neighbour->at;
}

/* A firewall on this host drops the replies to a group's question, but not those to a node's. */
static uint64_t ask_neighbours(struct resolve *resolve, uint64_t now_ns)
{
	const struct plan *plan = resolve->querier.plan;
	struct error error;

	if (!resolve->found_ns && !resolve->has_read_neighbours && !plan->ni_only &&
	    now_ns >= resolve->querier.start_ns + NEIGHBOURS_AFTER_NS) {
		resolve->has_read_neighbours = true;
		if (neighbours_read(add_neighbour, resolve, &error))
			notes_add(&resolve->set.notes, error.text);
	}
	while (resolve->neighbour_count) {
		const struct endpoint *at = &resolve->neighbours[resolve->neighbour_count - 1];
		struct name_query query = {.link = inventory_link(&resolve->inventory, at->link),
					   .address = at->address,
					   .name = &plan->name_as_typed,
					   .last_resort = true};

		if (!pace_allows(&resolve->pace, now_ns))
			return pace_next_ns(&resolve->pace);
		pace_pay(&resolve->pace, name_client_ask(&resolve->names, query), now_ns);
		resolve->neighbour_count--;
		resolve->last_asked_ns = now_ns;
	}
	return NEVER_NS;
}

static uint64_t ask_step(void *context, uint64_t now_ns)
{
	/* Each source leaves out the rounds that its protocol does not allow. */
	static const uint64_t rounds_ms[] = {0, 250, 1100, 3500};
	struct resolve *resolve = context;
	struct querier *querier = &resolve->querier;
	uint64_t round_ns = NEVER_NS, next_ns;

	name_client_receive(&resolve->names);
	if (!resolve->found_ns && (resolve->replies.count || peers_count_replies(&querier->peers)))
		resolve->found_ns = now_ns;
	if (resolve->found_ns)
		querier->listen_end_ns = end_of_listening(resolve, now_ns);
	if (now_ns >= querier->listen_end_ns)
		return NEVER_NS;
	next_ns = ask_neighbours(resolve, now_ns);
	if (resolve->rounds < ARRAY_SIZE(rounds_ms))
		round_ns = querier->start_ns + rounds_ms[resolve->rounds] * NS_PER_MS;
	if (now_ns >= round_ns)
		ask_sources(resolve, resolve->rounds++ >= 2 && !resolve->found_ns);
	return MIN(next_ns, round_ns);
}

static int open_link(struct resolve *resolve, const struct link *link, struct error *error)
{
	static const int families[] = {AF_INET6, AF_INET};

	for (size_t i = 0; i < ARRAY_SIZE(families); i++)
		if (inventory_has_family(&resolve->inventory, link, families[i]) &&
		    transport_open_probes(&resolve->transport, families[i], 0, error))
			return -1;
	return resolve->querier.plan->ni_only ? 0 : name_client_open(&resolve->names, link, error);
}

int resolve_open(struct resolve *resolve, const struct plan *plan, struct error *error)
{
	*resolve = (struct resolve){
		.set = {.step = ask_step, .context = resolve},
		.pace = pace_of(PACKETS_PER_SECOND),
		.querier = {.plan = plan, .transport = &resolve->transport},
		.names = {name_sources, &resolve->inventory, &resolve->set.notes,
			  .report = on_address, .context = resolve},
	};
	transport_init(&resolve->transport, &resolve->inventory);
	querier_set_add(&resolve->set, &resolve->querier);
	if (watcher_read_once(WATCH_ADDRESSES, &resolve->inventory, error))
		return -1;
	for (size_t i = 0; i < plan->link_count; i++) {
		const struct link *link = inventory_link(&resolve->inventory, plan->links[i]);

		if (link && open_link(resolve, link, error))
			return -1;
	}
	if (!plan->questions && !resolve->names.socket_count)
		return link_check_usable(plan->links[0], AF_INET6, error)
			       ? fail_within(error, "the link has no address to ask from")
			       : fail(error, "the link has no address to ask from");
	if ((plan->questions && transport_open_ni(&resolve->transport, plan, error)) ||
	    step_loop_open(&resolve->set.loop, error))
		return -1;
	name_client_join_loop(&resolve->names, &resolve->set.loop);
	return 0;
}

void resolve_close(struct resolve *resolve)
{
	name_client_close(&resolve->names);
	transport_close(&resolve->transport);
	inventory_free(&resolve->inventory);
	records_free(&resolve->records);
	free(resolve->neighbours);
	querier_free(&resolve->querier);
	querier_set_close(&resolve->set);
}

static void add_check(struct address_checks *checks, const struct name_reply *reply,
		      const struct address_record *record, bool is_candidate)
{
	const struct inventory *inventory = &checks->resolve->inventory;
	struct address_check check = {.record = record,
				      .link = inventory_link(inventory, record->at.link)};

	if (!check.link || reply->this_host)
		return;
	check.own = inventory_find_subnet(inventory, check.link, &record->at.address);
	check.solicit =
		check.link->ethernet &&
		(check.own || (record->at.address.family == AF_INET6 && !reply_is_proxy(reply)));
	check.ping = is_candidate && (!check.solicit || reply_is_proxy(reply));
	checks->list[checks->count++] = check;
}

static bool is_open(const struct address_check *check)
{
	return (check->solicit && !check->record->fresh) || (check->ping && !check->record->echoed);
}

static bool any_is_open(const struct address_checks *checks)
{
	for (size_t i = 0; i < checks->count; i++)
		if (is_open(&checks->list[i]))
			return true;
	return false;
}

/* What can't be sent shows as an address that was not reached. */
static void send_check(struct transport *transport, const struct address_check *check)
{
	if (check->solicit)
		transport_solicit(transport, check->link, check->own ? &check->own->address : NULL,
				  &check->record->at.address);
	if (check->ping)
		transport_ping(transport, &(struct address){0}, &check->record->at);
}

static void on_mac(const struct claim *claim, void *records)
{
	struct address_record *record = records_find(records, &claim->at);

	if (record)
		record_note_claim(record, claim);
}

static void on_echo(const struct sent_request *sent, const struct response *response,
		    const struct address *sender, void *records)
{
	struct address_record *record =
		records_find(records, &(struct endpoint){*sender, sent->request.to.link});

	if (record && response->kind == RESPONSE_ECHO)
		record_note_echo(record, &sent->request);
}

/* A round ends early once every check has its answer. The last wait does not. */
static uint64_t check_step(void *context, uint64_t now_ns)
{
	struct address_checks *checks = context;
	struct resolve *resolve = checks->resolve;

	/* Every address is checked, even if an answer to the kernel waits in the socket. */
	if (checks->rounds)
		transport_receive_probes(&resolve->transport, on_mac, on_echo, &resolve->records);
	while (checks->rounds <= ROUNDS && (now_ns >= checks->end_ns || !any_is_open(checks))) {
		bool sending = checks->rounds++ < ROUNDS;

		for (size_t i = 0; sending && i < checks->count; i++)
			if (is_open(&checks->list[i]))
				send_check(&resolve->transport, &checks->list[i]);
		checks->end_ns = clock_ns() + (sending ? ROUND_NS : LAST_WAIT_NS);
	}
	return now_ns < checks->end_ns ? checks->end_ns : NEVER_NS;
}

void resolve_finish(struct resolve *resolve)
{
	struct querier *querier = &resolve->querier;
	struct address_checks checks = {.resolve = resolve};

	name_client_close(&resolve->names);
	peers_finish(&querier->peers, querier->plan);
	for (size_t i = 0; i < querier->peers.count; i++)
		if (peer_name(&querier->peers.list[i], QUESTION_NAME))
			add_responder(resolve, &querier->peers.list[i]);
	for (size_t i = 0; i < resolve->replies.count; i++) {
		const struct name_reply *reply = &resolve->replies.list[i];

		add_check(&checks, reply, reply->sender, false);
		for (size_t j = 0; j < reply->candidate_count; j++)
			add_check(&checks, reply, reply->candidates[j], true);
	}
	/* The probes' sockets hold replies to NI's echoes, which must not count for a check. */
	transport_forget_requests(&resolve->transport);
	transport_watch_probes(&resolve->transport, &resolve->set.loop);
	step_loop_run(&resolve->set.loop, check_step, &checks);
}
