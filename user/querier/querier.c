// SPDX-License-Identifier: MIT
#include "querier/querier.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "host/link.h"
#include "host/route.h"

enum {
	PACKETS_PER_SECOND = 2000,
	PACKETS_PER_SECOND_FOR_SEVERAL = 4000,
	/* The multicast that finds nodes goes in rounds, since nothing shows that one was lost. */
	ROUND_INTERVAL_MS = 250,
	QUERY_ROUNDS = 2,
	SCAN_ROUNDS = 4,
};

/* The state of one run. */
struct ni_run {
	struct querier_set *set;
	querier_observer *observer;
	uint64_t start_ns, now_ns;
	uint64_t next_ns; /* when something is due, as far as this step has seen */
	struct pace pace;
	size_t turn; /* the querier that the pace last held up */
	size_t peer_count, answer_bytes;
};

void querier_free(struct querier *querier)
{
	peers_free(&querier->peers);
	free(querier->link_locals);
}

void querier_set_add(struct querier_set *set, struct querier *querier)
{
	set->list = grow(set->list, set->count, sizeof(void *));
	set->list[set->count++] = querier;
	for (size_t i = 0; i < set->transport_count; i++)
		if (set->transports[i] == querier->transport)
			return;
	set->transports = grow(set->transports, set->transport_count, sizeof(void *));
	set->transports[set->transport_count++] = querier->transport;
}

void querier_set_close(struct querier_set *set)
{
	step_loop_close(&set->loop);
	notes_free(&set->notes);
	free(set->transports);
	free(set->list);
}

static void come_back(struct ni_run *run, uint64_t at_ns)
{
	run->next_ns = MIN(run->next_ns, at_ns);
}

static bool may_send(struct ni_run *run)
{
	if (pace_allows(&run->pace, run->now_ns))
		return true;
	come_back(run, pace_next_ns(&run->pace));
	return false;
}

/* Returns 0 or an errno value. */
static int send_request(struct querier *querier, const struct endpoint *to, enum question question)
{
	const struct plan *plan = querier->plan;
	const struct address *source = &plan->source;

	/* A neighbour may be known by a global address, and responders refuse global sources. */
	if (plan->kind == PLAN_NAME && !source->family)
		source = &querier->link_locals[plan_link_position(plan, to->link)];
	return transport_ask(querier->transport, plan, source,
			     &(struct request){*to, .question = question}, querier);
}

/*
 * A reply to a multicast query is delayed by up to 10 s, and a reply to an echo is not. So the
 * echo finds most members at once, and they are then asked by unicast. The query finds the rest.
 * Someone who names a group wants to know who answers there, so that gets the query alone.
 */
static int ask_group(struct querier *querier, const struct endpoint *group)
{
	const struct plan *plan = querier->plan;
	int failure = plan->kind == PLAN_GROUP ? 0 : send_request(querier, group, QUESTION_ECHO);

	if (failure || (plan->kind == PLAN_LINK && querier->rounds))
		return failure;
	if (plan->subject.form == SUBJECT_NAME && !querier->rounds)
		send_request(querier, group, QUESTION_OWN_NAME);
	/* Only a query with a subject leaves out the members that the subject is not about. */
	if (plan->subject.form != SUBJECT_NONE)
		return send_request(querier, group, QUESTION_NAME);
	return send_request(querier, group, (enum question)__builtin_ctz(plan->questions));
}

static int ask_name_groups(struct querier *querier, const struct name *name, int link)
{
	struct in6_addr groups[NAME_GROUPS];
	int failure = 0;

	name_groups(name, groups);
	for (size_t i = 0; i < NAME_GROUPS && !failure; i++)
		failure = ask_group(querier,
				    &(struct endpoint){address_from(AF_INET6, &groups[i]), link});
	return failure;
}

static int ask_link(struct querier *querier, int link)
{
	const struct plan *plan = querier->plan;
	struct address own;

	if (plan->kind == PLAN_LINK && querier->rounds == 1 &&
	    route_find_source(&address_all_nodes, link, &own))
		ndp_advertise(querier->transport->ni, &own, link);
	if (plan->kind != PLAN_NAME)
		return ask_group(querier, &(struct endpoint){plan->destination, link});
	if (!name_equal(&plan->name_as_typed, &plan->subject.name))
		ask_name_groups(querier, &plan->name_as_typed, link);
	return ask_name_groups(querier, &plan->subject.name, link);
}

static bool is_listening(const struct querier *querier, uint64_t now_ns)
{
	return !querier->decided && now_ns < querier->listen_end_ns;
}

/* May return NULL. */
static struct peer *add_peer(struct ni_run *run, struct querier *querier, const struct endpoint *at)
{
	struct peer *peer = peers_find(&querier->peers, at);

	if (peer)
		return peer;
	if (run->peer_count >= SET_PEERS_MAX) {
		querier->peers.overflowed = true;
		return NULL;
	}
	peer = peers_add(&querier->peers, querier->plan, at);
	run->peer_count += peer != NULL;
	return peer;
}

/* An address that echoes to all nodes and is not link-local is the second one of a peer. */
static bool is_worth_asking(const struct querier *querier, const struct endpoint *at)
{
	const struct address_record *record =
		querier->records ? records_find(querier->records, at) : NULL;
	const struct plan *plan = querier->plan;

	return at->address.family == AF_INET6 &&
	       plan_link_position(plan, at->link) < plan->link_count &&
	       !(record && record->echoed_to_all && !address_is_link_local(&at->address));
}

static void note_hurry(struct querier_set *set)
{
	notes_add(&set->notes, "with this many names, not every neighbour was asked about each");
}

static void note_neighbour(const struct claim *neighbour, void *context)
{
	struct ni_run *run = context;

	for (size_t i = 0; i < run->set->count; i++) {
		struct querier *querier = run->set->list[i];

		if (!querier->wants_neighbours)
			continue;
		/* Room is left for the members of the groups. */
		if (querier->plan->kind == PLAN_NAME && run->peer_count >= SET_PEERS_MAX / 2)
			note_hurry(run->set);
		else if (is_worth_asking(querier, &neighbour->at))
			add_peer(run, querier, &neighbour->at);
		peers_note_neighbour(neighbour, &querier->peers);
	}
}

static void note_mac(const struct claim *neighbour, void *context)
{
	const struct querier_set *set = context;

	for (size_t i = 0; i < set->count; i++)
		peers_note_neighbour(neighbour, &set->list[i]->peers);
}

static void read_neighbours(struct querier_set *set, claim_handler *handler, void *context)
{
	struct error error;

	if (neighbours_read(handler, context, &error))
		notes_add(&set->notes, error.text);
}

static unsigned int rounds_of(const struct plan *plan)
{
	if (plan->kind == PLAN_ADDRESS || !plan->questions)
		return 0;
	return plan->kind == PLAN_LINK ? SCAN_ROUNDS : QUERY_ROUNDS;
}

static uint64_t next_round_ns(const struct querier *querier, uint64_t now_ns)
{
	const struct plan *plan = querier->plan;
	unsigned int rounds = rounds_of(plan);

	if (!is_listening(querier, now_ns) || querier->rounds >= rounds)
		return NEVER_NS;
	return querier->start_ns +
	       querier->rounds * MIN(ROUND_INTERVAL_MS, plan->listen_ms / rounds) * NS_PER_MS;
}

static void fail_to_send(struct querier *querier, int failure)
{
	int link = plan_only_link(querier->plan);

	if (link && link_check_usable(link, AF_INET6, &querier->failure))
		error_prefix(&querier->failure, "cannot send");
	else if (failure == EPERM)
		error_set(&querier->failure, failure, "cannot send (see this host's firewall)");
	else if (link && !route_find_source(&address_all_nodes, link, &(struct address){0}))
		error_set(&querier->failure, 0, "cannot send: the link has no usable IPv6 address");
	else
		error_set(&querier->failure, failure, "cannot send");
	querier->listen_end_ns = 0;
}

/* The querier fails if its first round goes out on no link. */
static void send_round(struct ni_run *run, struct querier *querier)
{
	const struct plan *plan = querier->plan;
	size_t before = querier->transport->packets_sent;
	bool sent = querier->rounds;
	int failure = 0;

	for (size_t i = 0; i < plan->link_count; i++) {
		failure = ask_link(querier, plan->links[i]);
		sent |= !failure;
	}
	querier->rounds++;
	if (!sent)
		fail_to_send(querier, failure);
	if (run->set->count > 1 && plan->kind != PLAN_LINK)
		pace_pay(&run->pace, querier->transport->packets_sent - before, run->now_ns);
	/*
	 * A scan asks every neighbour. So does the search for a name, from its second round on,
	 * since a firewall may hide the replies to multicast.
	 */
	querier->wants_neighbours = sent && (plan->kind == PLAN_LINK ||
					     (plan->kind == PLAN_NAME && querier->rounds > 1));
}

static void start(struct ni_run *run, struct querier *querier)
{
	const struct plan *plan = querier->plan;

	querier->start_ns = run->now_ns;
	if (plan->kind == PLAN_ADDRESS) {
		add_peer(run, querier, &(struct endpoint){plan->destination, plan->links[0]});
		return;
	}
	querier->listen_end_ns = run->now_ns + plan->listen_ms * NS_PER_MS;
	querier->link_locals = allocate(plan->link_count, sizeof(*querier->link_locals));
	for (size_t i = 0; plan->kind == PLAN_NAME && i < plan->link_count; i++)
		route_find_source(&address_all_nodes, plan->links[i], &querier->link_locals[i]);
	if (rounds_of(plan))
		send_round(run, querier);
}

/* A querier's time counts from its start, so each starts before any gets a second round. */
static void send_rounds(struct ni_run *run)
{
	struct querier_set *set = run->set;
	bool wants_neighbours = false;

	for (size_t i = 0; i < set->count; i++) {
		struct querier *querier = set->list[i];

		querier->wants_neighbours = false;
		if (!querier->start_ns && !querier->held && !querier_has_failed(querier) &&
		    (!rounds_of(querier->plan) || may_send(run)))
			start(run, querier);
	}
	for (size_t i = 0; i < set->count; i++) {
		struct querier *querier = set->list[i];

		if (next_round_ns(querier, run->now_ns) <= run->now_ns &&
		    (set->count == 1 || querier->plan->kind == PLAN_LINK || may_send(run)))
			send_round(run, querier);
		wants_neighbours |= querier->wants_neighbours;
	}
	if (wants_neighbours)
		read_neighbours(set, note_neighbour, run);
}

static void ask_peer(struct ni_run *run, struct querier *querier, struct peer *peer)
{
	unsigned int questions = peer_take_questions(peer, querier->plan, run->now_ns);

	for (enum question question = 0; question < QUESTION_COUNT && !peer->error; question++) {
		int failure;

		if (!(questions & ASK(question)))
			continue;
		failure = send_request(querier, &peer->at, question);
		if (question != QUESTION_ECHO)
			peer->error = failure;
		pace_pay(&run->pace, 1, run->now_ns);
	}
}

static bool matters(const struct querier *querier, const struct peer *peer, uint64_t now_ns)
{
	if (querier->decided)
		return endpoint_equal(&peer->at, &querier->chosen);
	return querier->plan->kind != PLAN_NAME || peer->replied || is_listening(querier, now_ns);
}

/* A large neighbour table and the retries must not hold these up. */
static bool is_urgent(const struct querier *querier, const struct peer *peer)
{
	return peer->in_group ||
	       (querier->plan->kind == PLAN_ADDRESS && (!peer->sent || peer->replied));
}

/* Returns false once the pace holds it up. */
static bool ask_peers_of(struct ni_run *run, struct querier *querier, bool urgent)
{
	for (size_t i = 0; i < querier->peers.count; i++) {
		struct peer *peer = &querier->peers.list[i];

		if (is_urgent(querier, peer) != urgent || !matters(querier, peer, run->now_ns))
			continue;
		if (!may_send(run))
			return false;
		ask_peer(run, querier, peer);
		come_back(run, peer_next_ns(peer, run->now_ns));
	}
	return true;
}

static void ask_peers(struct ni_run *run)
{
	const struct querier_set *set = run->set;

	for (size_t i = 0; i < set->count; i++)
		if (!ask_peers_of(run, set->list[i], true))
			return;
	for (size_t i = 0; i < set->count; i++, run->turn = (run->turn + 1) % set->count)
		if (!ask_peers_of(run, set->list[run->turn], false))
			return;
}

static void on_response(const struct sent_request *sent, const struct response *response,
			const struct address *sender, void *context)
{
	struct ni_run *run = context;
	struct querier *querier = sent->owner;
	struct endpoint at = sent->request.to;
	struct reply_arrival arrival = {.question = sent->request.question,
					.source = *sender,
					.via_group = address_is_multicast(&at.address),
					.sent_ns = sent->sent_ns,
					.now_ns = clock_ns()};
	struct peer *peer;

	if (!querier || !response_fits(response, &sent->request, sender))
		return;
	if (arrival.via_group)
		at.address = *sender;
	peer = is_listening(querier, arrival.now_ns) ? add_peer(run, querier, &at)
						     : peers_find(&querier->peers, &at);
	if (!peer || !matters(querier, peer, arrival.now_ns))
		return;
	if (run->answer_bytes >= SET_ANSWER_BYTES_MAX) {
		querier->peers.overflowed = true;
		return;
	}
	run->answer_bytes -= querier->peers.answer_bytes;
	peers_note_response(&querier->peers, peer, querier->plan, response, &arrival);
	run->answer_bytes += querier->peers.answer_bytes;
	if (querier->plan->first_only && peer->replied) {
		querier->decided = true;
		querier->chosen = at;
	}
}

static uint64_t ni_step(void *context, uint64_t now_ns)
{
	struct ni_run *run = context;
	struct querier_set *set = run->set;

	run->now_ns = now_ns;
	run->next_ns = NEVER_NS;
	/* Read first, so that no deadline passes over a reply that came in time. */
	for (size_t i = 0; i < set->transport_count; i++)
		transport_receive_ni(set->transports[i], on_response, run);
	if (run->observer && !run->observer(set, (now_ns - run->start_ns) / NS_PER_MS))
		return NEVER_NS;
	send_rounds(run);
	if (set->step)
		come_back(run, set->step(set->context, now_ns));
	ask_peers(run);
	for (size_t i = 0; i < set->count; i++) {
		const struct querier *querier = set->list[i];
		uint64_t round_ns = next_round_ns(querier, now_ns);

		if (round_ns > now_ns || may_send(run))
			come_back(run, round_ns);
		if (is_listening(querier, now_ns))
			come_back(run, querier->listen_end_ns);
	}
	return run->next_ns;
}

static bool was_hurried(const struct querier *querier)
{
	if (querier->plan->kind != PLAN_NAME || querier->decided || querier_has_failed(querier))
		return false;
	for (size_t i = 0; i < querier->peers.count; i++)
		if (!querier->peers.list[i].sent)
			return true;
	return querier->rounds < rounds_of(querier->plan);
}

void querier_set_run(struct querier_set *set, querier_observer *observer)
{
	struct ni_run run = {set, observer, clock_ns(),
			     .pace = pace_of(set->count > 1 ? PACKETS_PER_SECOND_FOR_SEVERAL
							    : PACKETS_PER_SECOND)};

	for (size_t i = 0; i < set->transport_count; i++)
		step_loop_watch(&set->loop, set->transports[i]->ni);
	step_loop_run(&set->loop, ni_step, &run);
	for (size_t i = 0; i < set->count; i++) {
		struct querier *querier = set->list[i];

		if (!querier_has_failed(querier))
			transport_check_sent(querier->transport, &querier->failure);
		if (set->count > 1 && was_hurried(querier))
			note_hurry(set);
	}
	read_neighbours(set, note_mac, set);
}
