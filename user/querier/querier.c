// SPDX-License-Identifier: MIT
#include "querier/querier.h"

#include <errno.h>
#include <stdlib.h>

#include "base/descriptors.h"
#include "base/memory.h"
#include "host/capabilities.h"
#include "host/route.h"

enum {
	UNICAST_PER_SECOND = 2000,
	/* The multicast that finds nodes goes in rounds, since nothing shows that one was lost. */
	ROUND_INTERVAL_MS = 250,
	QUERY_ROUNDS = 2,
	SCAN_ROUNDS = 4,
	/* The NI socket, the event loop, and one lookup at a time. */
	DESCRIPTORS = 6,
	OBSERVE_INTERVAL_NS = 100 * NS_PER_MS,
};

struct query_loop {
	struct event_base *base;
	struct event *timer;
	struct event **watches;
	size_t watch_count;
	querier_step *step;
	void *context;
};

/* The state of asking by NI. */
struct ni_run {
	struct querier *querier;
	const struct plan *plan;
	querier_observer *observer;
	struct address link_locals[PLAN_LINKS_MAX]; /* ours, where a name is sought */
	struct pace pace;
	unsigned int rounds; /* sent so far */
	bool decided;        /* the plan wants one node, and that is `chosen` */
	struct endpoint chosen;
	int result;
	struct error *error;
};

void querier_init(struct querier *querier, const struct plan *plan)
{
	*querier = (struct querier){
		.plan = plan,
		.names = {.sources = name_sources,
			  .inventory = &querier->inventory,
			  .notes = &querier->notes},
	};
	peers_init(&querier->peers);
	records_init(&querier->records);
	transport_init(&querier->transport, plan, &querier->inventory);
}

void querier_close(struct querier *querier)
{
	name_client_close(&querier->names);
	transport_close(&querier->transport);
	if (querier->loop)
		event_base_free(querier->loop);
	inventory_free(&querier->inventory);
	notes_free(&querier->notes);
	records_free(&querier->records);
	peers_free(&querier->peers);
}

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct query_loop *loop = context;
	uint64_t now_ns = clock_ns(), next_ns = loop->step(loop->context, now_ns);

	(void)fd;
	(void)what;
	if (next_ns == NEVER_NS)
		event_base_loopbreak(loop->base);
	else
		timer_set_ns(loop->timer, MIN(next_ns, now_ns + OBSERVE_INTERVAL_NS));
}

static void watch(struct query_loop *loop, int fd)
{
	if (fd < 0)
		return;
	loop->watches = grow(loop->watches, loop->watch_count, sizeof(void *));
	loop->watches[loop->watch_count++] = loop_watch(loop->base, fd, on_event, loop);
}

static void watch_probes(struct query_loop *loop, const struct transport *transport)
{
	watch(loop, transport->icmp6);
	watch(loop, transport->icmp4);
	watch(loop, transport->arp);
}

/* Returns when the step is done, with the watches freed. */
static void run_loop(struct query_loop *loop)
{
	loop->timer = evtimer_new(loop->base, on_event, loop);
	timer_set_ns(loop->timer, 0);
	event_base_dispatch(loop->base);
	event_free(loop->timer);
	while (loop->watch_count)
		event_free(loop->watches[--loop->watch_count]);
	free(loop->watches);
}

/* Returns 0 or an errno value. */
static int send_request(struct ni_run *run, const struct endpoint *to, enum question question)
{
	const struct plan *plan = run->plan;
	const struct address *source = &plan->source;

	/* A neighbour may be known by a global address, and responders refuse global sources. */
	if (plan->kind == PLAN_NAME && !source->family)
		source = &run->link_locals[plan_link_position(plan, to->link)];
	return transport_ask(&run->querier->transport, source, to, question);
}

/*
 * A reply to a multicast query is delayed by up to 10 s, and a reply to an echo is not. So the
 * echo finds most members at once, and they are then asked by unicast. The query finds the rest.
 * Someone who names a group wants to know who answers there, so that gets the query alone.
 */
static int ask_group(struct ni_run *run, const struct endpoint *group)
{
	const struct plan *plan = run->plan;
	int failure = plan->kind == PLAN_GROUP ? 0 : send_request(run, group, QUESTION_ECHO);

	if (failure || (plan->kind == PLAN_LINK && run->rounds))
		return failure;
	if (plan->subject.form == SUBJECT_NAME && !run->rounds)
		send_request(run, group, QUESTION_OWN_NAME);
	/* Only a query with a subject leaves out the members that the subject is not about. */
	if (plan->subject.form != SUBJECT_NONE)
		return send_request(run, group, QUESTION_NAME);
	return send_request(run, group, (enum question)__builtin_ctz(plan->questions));
}

static int ask_link(struct ni_run *run, int link)
{
	const struct plan *plan = run->plan;
	struct in6_addr groups[NAME_GROUPS];
	struct address own;
	int failure = 0;

	if (plan->kind == PLAN_LINK && run->rounds == 1 &&
	    route_find_source(&address_all_nodes, link, &own))
		ndp_advertise(run->querier->transport.ni, &own, link);
	if (plan->kind != PLAN_NAME)
		return ask_group(run, &(struct endpoint){plan->destination, link});
	name_groups(&plan->subject.name, groups);
	for (size_t i = 0; i < NAME_GROUPS && !failure; i++)
		failure = ask_group(run,
				    &(struct endpoint){address_from(AF_INET6, &groups[i]), link});
	return failure;
}

static bool is_listening(const struct ni_run *run, uint64_t now_ns)
{
	return !run->decided && now_ns < run->querier->listen_end_ns;
}

/* An address that echoes to all nodes and is not link-local is the second one of a peer. */
static bool is_worth_asking(const struct querier *querier, const struct endpoint *at)
{
	const struct address_record *record = records_find(&querier->records, at);
	const struct plan *plan = querier->plan;

	return at->address.family == AF_INET6 &&
	       plan_link_position(plan, at->link) < plan->link_count &&
	       !(record && record->echoed_to_all && !address_is_link_local(&at->address));
}

static void add_neighbour(const struct claim *neighbour, void *context)
{
	struct querier *querier = context;

	if (is_worth_asking(querier, &neighbour->at))
		peers_add(&querier->peers, querier->plan, &neighbour->at);
	peers_note_neighbour(neighbour, &querier->peers);
}

static uint64_t next_round_ns(const struct ni_run *run, uint64_t now_ns)
{
	const struct plan *plan = run->plan;
	unsigned int rounds = plan->kind == PLAN_LINK ? SCAN_ROUNDS : QUERY_ROUNDS;
	uint64_t interval_ms = MIN(ROUND_INTERVAL_MS, plan->listen_ms / rounds);

	if (!is_listening(run, now_ns) || run->rounds == rounds || !plan->questions)
		return NEVER_NS;
	return run->querier->start_ns + run->rounds * interval_ms * NS_PER_MS;
}

/* Fails if the first round goes out on no link. */
static int send_round(struct ni_run *run, struct error *error)
{
	const struct plan *plan = run->plan;
	bool sent = run->rounds;
	int failure = 0;

	for (size_t i = 0; i < plan->link_count; i++) {
		failure = ask_link(run, plan->links[i]);
		sent |= !failure;
	}
	run->rounds++;
	if (!sent) {
		error_set(error, failure, "cannot send (%s)",
			  failure == EPERM ? "see this host's firewall"
					   : "the link needs a usable IPv6 address");
		return -1;
	}
	/*
	 * A scan asks every neighbour. So does the search for a name, from its second round on,
	 * since a firewall may hide the replies to multicast.
	 */
	if (plan->kind == PLAN_LINK || (plan->kind == PLAN_NAME && run->rounds > 1))
		return neighbours_read(add_neighbour, run->querier, error);
	return 0;
}

static void ask_peer(struct ni_run *run, struct peer *peer, uint64_t now_ns)
{
	unsigned int questions = peer_take_questions(peer, run->plan, now_ns);

	for (enum question question = 0; question < QUESTION_COUNT && !peer->error; question++) {
		int failure;

		if (!(questions & ASK(question)))
			continue;
		failure = send_request(run, &peer->at, question);
		if (question != QUESTION_ECHO)
			peer->error = failure;
		pace_pay(&run->pace, 1, now_ns);
	}
}

static bool matters(const struct ni_run *run, const struct peer *peer, uint64_t now_ns)
{
	if (run->decided)
		return endpoint_equal(&peer->at, &run->chosen);
	return run->plan->kind != PLAN_NAME || peer->replied || is_listening(run, now_ns);
}

/* Returns when to come back, or NEVER_NS if no peer has anything left to wait for. */
static uint64_t ask_peers(struct ni_run *run, uint64_t now_ns)
{
	const struct peers *peers = &run->querier->peers;
	uint64_t next_ns = NEVER_NS;

	/* A large neighbour table must not hold up the nodes that have replied to multicast. */
	for (int in_group = 1; in_group >= 0; in_group--) {
		for (size_t i = 0; i < peers->count; i++) {
			struct peer *peer = &peers->list[i];

			if (peer->in_group != in_group || !matters(run, peer, now_ns))
				continue;
			if (!pace_allows(&run->pace, now_ns))
				return pace_next_ns(&run->pace);
			ask_peer(run, peer, now_ns);
			next_ns = MIN(next_ns, peer_next_ns(peer, now_ns));
		}
	}
	return next_ns;
}

static void on_response(const struct sent_request *sent, const struct response *response,
			const struct address *sender, void *context)
{
	struct ni_run *run = context;
	struct peers *peers = &run->querier->peers;
	struct endpoint at = sent->request.to;
	struct reply_arrival arrival = {.question = sent->request.question,
					.source = *sender,
					.via_group = address_is_multicast(&at.address),
					.sent_ns = sent->sent_ns,
					.now_ns = clock_ns()};
	struct peer *peer;

	if (!response_fits(response, &sent->request, sender))
		return;
	if (arrival.via_group)
		at.address = *sender;
	peer = is_listening(run, arrival.now_ns) ? peers_add(peers, run->plan, &at)
						 : peers_find(peers, &at);
	if (!peer || !matters(run, peer, arrival.now_ns))
		return;
	peers_note_response(peers, peer, run->plan, response, &arrival);
	if (run->plan->first_only && peer->replied) {
		run->decided = true;
		run->chosen = at;
	}
}

static uint64_t ni_step(void *context, uint64_t now_ns)
{
	struct ni_run *run = context;
	struct querier *querier = run->querier;
	uint64_t next_ns, others_ns = NEVER_NS;

	/* Read first, so that no deadline passes over a reply that came in time. */
	transport_receive_ni(&querier->transport, on_response, run);
	if (!run->observer(querier, (now_ns - querier->start_ns) / NS_PER_MS))
		return NEVER_NS;
	if (next_round_ns(run, now_ns) <= now_ns)
		run->result = send_round(run, run->error);
	if (run->result)
		return NEVER_NS;
	if (querier->step)
		others_ns = querier->step(querier->context, now_ns);
	next_ns = ask_peers(run, now_ns);
	next_ns = MIN(next_ns, others_ns);
	next_ns = MIN(next_ns, next_round_ns(run, now_ns));
	return is_listening(run, now_ns) ? MIN(next_ns, querier->listen_end_ns) : next_ns;
}

int querier_run(struct querier *querier, querier_observer *observer, struct error *error)
{
	const struct plan *plan = querier->plan;
	struct ni_run run = {querier, plan, observer, .pace = pace_of(UNICAST_PER_SECOND),
			     .error = error};
	struct query_loop loop = {.step = ni_step, .context = &run};

	if (descriptors_check(DESCRIPTORS, error) ||
	    (plan->questions && transport_open_ni(&querier->transport, error)))
		return -1;
	for (size_t i = 0; plan->kind == PLAN_NAME && i < plan->link_count; i++)
		route_find_source(&address_all_nodes, plan->links[i], &run.link_locals[i]);
	querier->start_ns = clock_ns();
	if (plan->kind == PLAN_ADDRESS)
		peers_add(&querier->peers, plan,
			  &(struct endpoint){plan->destination, plan->links[0]});
	else
		querier->listen_end_ns = querier->start_ns + plan->listen_ms * NS_PER_MS;
	if (capabilities_drop_all(error))
		return -1;
	loop.base = querier->names.loop = querier->loop = loop_new(true, error);
	if (!loop.base)
		return -1;
	if (querier->step_reads_probes)
		watch_probes(&loop, &querier->transport);
	for (size_t i = 0; i < querier->names.socket_count; i++)
		watch(&loop, querier->names.sockets[i].fd);
	watch(&loop, querier->transport.ni);
	run_loop(&loop);
	/* A raw socket is a privilege, and printing the result can block for long. */
	transport_close_ni(&querier->transport);
	if (run.result || transport_check_sent(&querier->transport, error))
		return -1;
	return neighbours_read(peers_note_neighbour, &querier->peers, error);
}

void querier_run_probes(struct querier *querier, querier_step *step, void *context)
{
	struct query_loop loop = {.base = querier->loop, .step = step, .context = context};

	watch_probes(&loop, &querier->transport);
	run_loop(&loop);
}
