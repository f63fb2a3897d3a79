// SPDX-License-Identifier: MIT
#include "querier/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/loop.h"
#include "base/memory.h"
#include "host/capabilities.h"
#include "host/route.h"
#include "querier/discovery.h"
#include "querier/neighbours.h"
#include "querier/pace.h"
#include "querier/transport.h"

enum {
	UNICAST_PER_SECOND = 2000,
	/* A call for nodes is repeated, since nothing shows that one was lost. */
	CALL_INTERVAL_MS = 250,
	QUERY_CALLS = 2,
	SCAN_CALLS = 4,
	OBSERVE_INTERVAL_NS = 100 * NS_PER_MS,
	REQUESTS_MAX = 32 * PEERS_MAX,
};

struct survey {
	const struct plan *plan;
	struct survey_state state;
	const struct companion *companion;
	int fd;
	struct address link_locals[PLAN_LINKS_MAX]; /* ours, where a name is sought */
	struct icmp_inbox *inbox;
	struct event_base *loop;
	survey_observer *observer;
	struct event *timer;
	int result;
	struct error *error;
	struct pace pace;
	unsigned int calls; /* made so far */
	bool decided;       /* the plan wants one node, and that is `chosen` */
	struct endpoint chosen;
};

/* A neighbour may be known by a global address, and responders refuse global sources. */
static const struct address *source_for(const struct survey *survey, const struct endpoint *to)
{
	const struct plan *plan = survey->plan;

	if (plan->kind != PLAN_NAME || plan->source.family)
		return &plan->source;
	return &survey->link_locals[plan_link_position(plan, to->link)];
}

/* Returns 0 or an errno value. */
static int send_request(struct survey *survey, const struct endpoint *to, enum question question)
{
	return transport_ask(survey->fd, &survey->state.pending, survey->plan,
			     source_for(survey, to), to, question);
}

/*
 * A reply to a multicast query is delayed by up to 10 s, and a reply to an echo is not. So the
 * echo finds most members at once, and they are then asked by unicast. The query finds the rest.
 * Someone who names a group wants to know who answers there, so that gets the query alone.
 */
static int call_group(struct survey *survey, const struct endpoint *group)
{
	const struct plan *plan = survey->plan;
	int failure = plan->kind == PLAN_GROUP ? 0 : send_request(survey, group, QUESTION_ECHO);

	if (failure || (plan->kind == PLAN_LINK && survey->calls))
		return failure;
	if (plan->subject.form == SUBJECT_NAME && !survey->calls)
		send_request(survey, group, QUESTION_OWN_NAME);
	/* Only a query with a subject leaves out the members that the subject is not about. */
	if (plan->subject.form != SUBJECT_NONE)
		return send_request(survey, group, QUESTION_NAME);
	return send_request(survey, group, (enum question)__builtin_ctz(plan->questions));
}

static int call_link(struct survey *survey, int link)
{
	const struct plan *plan = survey->plan;
	struct in6_addr groups[NAME_GROUPS];
	struct address own;
	int failure = 0;

	if (plan->kind == PLAN_LINK && survey->calls == 1 &&
	    route_find_source(&address_all_nodes, link, &own))
		discovery_advertise(survey->fd, &own, link);
	if (plan->kind != PLAN_NAME)
		return call_group(survey, &(struct endpoint){plan->destination, link});
	name_groups(&plan->subject.name, groups);
	for (size_t i = 0; i < NAME_GROUPS && !failure; i++)
		failure = call_group(survey,
				     &(struct endpoint){address_from(AF_INET6, &groups[i]), link});
	return failure;
}

static bool is_listening(const struct survey *survey, uint64_t now_ns)
{
	return !survey->decided && now_ns < survey->state.listen_end_ns;
}

/*
 * A scan asks every neighbour. So does the search for a name, since a firewall may hide the replies
 * to multicast; but the groups have a head start.
 */
static bool asks_neighbours(const struct survey *survey)
{
	const struct plan *plan = survey->plan;

	return plan->kind == PLAN_LINK || (plan->kind == PLAN_NAME && survey->calls > 1);
}

static bool is_worth_asking(const struct survey *survey, const struct endpoint *at)
{
	const struct companion *companion = survey->companion;
	const struct plan *plan = survey->plan;

	return at->address.family == AF_INET6 &&
	       plan_link_position(plan, at->link) < plan->link_count &&
	       !(companion->covers && companion->covers(companion->context, &at->address));
}

static void admit_neighbour(const struct neighbour *neighbour, void *context)
{
	struct survey *survey = context;
	struct peers *peers = survey->state.peers;

	if (is_worth_asking(survey, &neighbour->at))
		peers_add(peers, survey->plan, &neighbour->at);
	peers_note_neighbour(neighbour, peers);
}

static uint64_t next_call_ns(const struct survey *survey, uint64_t now_ns)
{
	const struct plan *plan = survey->plan;
	unsigned int calls = plan->kind == PLAN_LINK ? SCAN_CALLS : QUERY_CALLS;
	uint64_t interval_ms = MIN(CALL_INTERVAL_MS, plan->listen_ms / calls);

	if (!is_listening(survey, now_ns) || survey->calls == calls || !plan->questions)
		return NEVER_NS;
	return survey->state.start_ns + survey->calls * interval_ms * NS_PER_MS;
}

/* Fails if the first call goes out on no link. */
static int call_for_peers(struct survey *survey, struct error *error)
{
	const struct plan *plan = survey->plan;
	bool sent = survey->calls;
	int failure = 0;

	for (size_t i = 0; i < plan->link_count; i++) {
		failure = call_link(survey, plan->links[i]);
		sent |= !failure;
	}
	survey->calls++;
	if (!sent) {
		error_set(error, failure, "cannot send (%s)",
			  failure == EPERM ? "see this host's firewall"
					   : "the link needs a usable IPv6 address");
		return -1;
	}
	return asks_neighbours(survey) ? neighbours_read(admit_neighbour, survey, error) : 0;
}

static void ask_peer(struct survey *survey, struct peer *peer, uint64_t now_ns)
{
	unsigned int questions = peer_take_questions(peer, survey->plan, now_ns);

	for (enum question question = 0; question < QUESTION_COUNT && !peer->error; question++) {
		int failure;

		if (!(questions & ASK(question)))
			continue;
		failure = send_request(survey, &peer->at, question);
		if (question != QUESTION_ECHO)
			peer->error = failure;
		pace_pay(&survey->pace, 1, now_ns);
	}
}

static bool matters(const struct survey *survey, const struct peer *peer, uint64_t now_ns)
{
	if (survey->decided)
		return peer == peers_find(survey->state.peers, &survey->chosen);
	return survey->plan->kind != PLAN_NAME || peer->replied || is_listening(survey, now_ns);
}

/* Returns when to come back, or NEVER_NS if every conversation is over. */
static uint64_t ask_peers(struct survey *survey, uint64_t now_ns)
{
	const struct peers *peers = survey->state.peers;
	uint64_t next_ns = NEVER_NS;

	/* A large neighbour table must not hold up the nodes that have answered a call. */
	for (int in_group = 1; in_group >= 0; in_group--) {
		for (size_t i = 0; i < peers->count; i++) {
			struct peer *peer = &peers->list[i];

			if (peer->in_group != in_group || !matters(survey, peer, now_ns))
				continue;
			if (!pace_allows(&survey->pace, now_ns))
				return pace_next_ns(&survey->pace);
			ask_peer(survey, peer, now_ns);
			next_ns = MIN(next_ns, peer_next_ns(peer, now_ns));
		}
	}
	return next_ns;
}

static void hear(const struct icmp_packet *packet, void *context)
{
	struct survey *survey = context;
	const struct address *source = &packet->source;
	struct reply_arrival arrival = {.source = *source, .now_ns = clock_ns()};
	const struct pending_request *entry;
	struct response response;
	struct endpoint at;
	struct peer *peer;

	entry = transport_match(&survey->state.pending, packet, &response);
	if (!entry || !response_fits(&response, &entry->request, source))
		return;
	at = entry->request.to;
	arrival.question = entry->request.question;
	arrival.sent_ns = entry->sent_ns;
	arrival.via_group = address_is_multicast(&at.address);
	if (arrival.via_group)
		at.address = *source;
	peer = is_listening(survey, arrival.now_ns)
		       ? peers_add(survey->state.peers, survey->plan, &at)
		       : peers_find(survey->state.peers, &at);
	if (!peer || !matters(survey, peer, arrival.now_ns))
		return;
	peers_note_response(survey->state.peers, peer, survey->plan, &response, &arrival);
	if (survey->plan->first_only && peer->replied) {
		survey->decided = true;
		survey->chosen = at;
	}
}

/* Returns when to come back, or NEVER_NS at the end. */
static uint64_t take_turn(struct survey *survey, uint64_t now_ns)
{
	const struct companion *companion = survey->companion;
	uint64_t next_ns, companion_ns = NEVER_NS;

	if (!survey->observer(survey->plan, survey->state.peers,
			      (now_ns - survey->state.start_ns) / NS_PER_MS))
		return NEVER_NS;
	if (next_call_ns(survey, now_ns) <= now_ns)
		survey->result = call_for_peers(survey, survey->error);
	if (survey->result)
		return NEVER_NS;
	if (companion->take_turn)
		companion_ns = companion->take_turn(companion->context, &survey->state, now_ns);
	next_ns = ask_peers(survey, now_ns);
	next_ns = MIN(next_ns, companion_ns);
	next_ns = MIN(next_ns, next_call_ns(survey, now_ns));
	return is_listening(survey, now_ns) ? MIN(next_ns, survey->state.listen_end_ns) : next_ns;
}

static void on_turn(evutil_socket_t fd, short what, void *context)
{
	struct survey *survey = context;
	uint64_t now_ns = clock_ns(), next_ns;

	(void)fd;
	(void)what;
	/* Read first, so that no deadline passes over a reply that came in time. */
	transport_receive(survey->fd, survey->plan->destination.family, survey->inbox, hear,
			  survey);
	next_ns = take_turn(survey, now_ns);
	if (next_ns == NEVER_NS)
		event_base_loopbreak(survey->loop);
	else
		timer_set_ns(survey->timer, MIN(next_ns, now_ns + OBSERVE_INTERVAL_NS));
}

static int converse(struct survey *survey, struct error *error)
{
	const struct companion *companion = survey->companion;
	struct event *watches[ARRAY_SIZE(companion->fds) + 1];
	size_t count;

	survey->loop = loop_new(true, error);
	if (!survey->loop)
		return -1;
	survey->inbox = icmp_inbox_new(UINT16_MAX);
	survey->timer = evtimer_new(survey->loop, on_turn, survey);
	for (count = 0; count < companion->fd_count; count++)
		watches[count] = loop_watch(survey->loop, companion->fds[count], on_turn, survey);
	if (survey->fd >= 0)
		watches[count++] = loop_watch(survey->loop, survey->fd, on_turn, survey);
	timer_set_ns(survey->timer, 0);
	event_base_dispatch(survey->loop);
	while (count)
		event_free(watches[--count]);
	event_free(survey->timer);
	event_base_free(survey->loop);
	free(survey->inbox);
	return survey->result ? -1
			      : neighbours_read(peers_note_neighbour, survey->state.peers, error);
}

int survey_run(struct peers *peers, const struct plan *plan, const struct companion *companion,
	       survey_observer *observer, struct error *error)
{
	static const struct companion nobody;
	struct survey survey = {.plan = plan,
				.state.peers = peers,
				.companion = companion ? companion : &nobody,
				.fd = plan->questions ? transport_open_for(plan, error) : -1,
				.observer = observer,
				.error = error,
				.pace = pace_of(UNICAST_PER_SECOND)};
	int result;

	if (plan->questions && survey.fd < 0)
		return -1;
	for (size_t i = 0; plan->kind == PLAN_NAME && i < plan->link_count; i++)
		route_find_source(&address_all_nodes, plan->links[i], &survey.link_locals[i]);
	pending_init(&survey.state.pending, REQUESTS_MAX);
	survey.state.start_ns = clock_ns();
	if (plan->kind == PLAN_ADDRESS)
		peers_add(peers, plan, &(struct endpoint){plan->destination, plan->links[0]});
	else
		survey.state.listen_end_ns = survey.state.start_ns + plan->listen_ms * NS_PER_MS;
	result = capabilities_drop_all(error) ? -1 : converse(&survey, error);
	pending_free(&survey.state.pending);
	transport_close(&survey.fd, 1);
	return result;
}
