// SPDX-License-Identifier: MIT
#include "querier/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/loop.h"
#include "host/icmp_socket.h"
#include "querier/advert.h"
#include "querier/neighbours.h"
#include "querier/pending.h"
#include "querier/transport.h"

enum {
	/* 2,000 unicast requests a second, in bursts of at most 16. */
	PACE_NS = 500 * NS_PER_US,
	BURST_NS = 16 * PACE_NS,
	/* A call for nodes is repeated, since nothing shows that one was lost. */
	CALL_INTERVAL_NS = 250 * NS_PER_MS,
	QUERY_CALLS = 2,
	SCAN_CALLS = 4,
	OBSERVE_INTERVAL_NS = 100 * NS_PER_MS,
	/* A flood of replies must not keep us from the clock. */
	RECEIVE_BATCHES = 4,
	REQUESTS_MAX = 32 * PEERS_MAX,
};

struct survey {
	const struct plan *plan;
	struct peers *peers;
	struct pending pending;
	int fd;
	struct icmp_inbox *inbox;
	struct event_base *loop;
	survey_observer *observer;
	struct event *timer;
	int result;
	struct error *error;
	uint64_t start_ns;
	uint64_t listen_end_ns;
	uint64_t paced_until_ns;
	unsigned int calls; /* made so far */
	bool decided;       /* the plan wants one node, and that is `chosen` */
	struct endpoint chosen;
};

/* Returns 0 or an errno value. */
static int send_request(struct survey *survey, const struct endpoint *to, enum question question)
{
	const struct request *request = pending_add(&survey->pending, to, question);
	uint8_t message[REQUEST_SIZE_MAX];
	size_t size;

	if (!request)
		return errno;
	size = request_write(request, &survey->plan->subject, survey->plan->flags, message);
	return transport_send(survey->fd, &survey->plan->source, to, message, size);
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
	/* Only a query with a subject leaves out the members that the subject is not about. */
	if (plan->subject.form != SUBJECT_NONE)
		return send_request(survey, group, QUESTION_NAME);
	return send_request(survey, group, (enum question)__builtin_ctz(plan->questions));
}

static int call_link(struct survey *survey, int link)
{
	const struct plan *plan = survey->plan;
	struct in6_addr groups[NAME_GROUPS];
	int failure = 0;

	if (plan->kind == PLAN_LINK && survey->calls == 1)
		advert_send(survey->fd, &(struct endpoint){plan->destination, link});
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
	return !survey->decided && now_ns < survey->listen_end_ns;
}

static void note_neighbour(const struct neighbour *neighbour, void *context)
{
	struct survey *survey = context;
	const struct plan *plan = survey->plan;
	struct peer *peer = peers_find(survey->peers, &neighbour->at);

	/* A node that was left to the routing table may be a neighbour too. */
	if (!plan->link_count && !address_is_link_local(&neighbour->at.address))
		peer = peers_find(survey->peers, &(struct endpoint){neighbour->at.address, 0});
	if (plan->kind == PLAN_LINK && neighbour->at.link == plan->links[0] &&
	    is_listening(survey, clock_ns()))
		peer = peers_admit(survey->peers, plan, &neighbour->at);
	if (peer && neighbour->has_mac) {
		memcpy(peer->mac, neighbour->mac, sizeof(peer->mac));
		peer->has_mac = true;
	}
}

static int read_neighbours(struct survey *survey, struct error *error)
{
	return neighbours_read(survey->plan->destination.family, note_neighbour, survey, error);
}

static uint64_t next_call_ns(const struct survey *survey, uint64_t now_ns)
{
	unsigned int calls = survey->plan->kind == PLAN_LINK ? SCAN_CALLS : QUERY_CALLS;

	if (!is_listening(survey, now_ns) || survey->calls == calls)
		return NEVER_NS;
	return survey->start_ns + (uint64_t)survey->calls * CALL_INTERVAL_NS;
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
		error_set(error, failure, "cannot send (the link needs a usable IPv6 address)");
		return -1;
	}
	return plan->kind == PLAN_LINK ? read_neighbours(survey, error) : 0;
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
		survey->paced_until_ns = MAX(survey->paced_until_ns, now_ns) + PACE_NS;
	}
}

static bool matters(const struct survey *survey, const struct peer *peer, uint64_t now_ns)
{
	if (survey->decided)
		return peer == peers_find(survey->peers, &survey->chosen);
	return survey->plan->kind != PLAN_NAME || peer->replied || is_listening(survey, now_ns);
}

/* Returns when to come back, or NEVER_NS if every conversation is over. */
static uint64_t ask_peers(struct survey *survey, uint64_t now_ns)
{
	uint64_t next_ns = NEVER_NS;

	for (size_t i = 0; i < survey->peers->count; i++) {
		struct peer *peer = &survey->peers->list[i];

		if (!matters(survey, peer, now_ns))
			continue;
		if (survey->paced_until_ns >= now_ns + BURST_NS)
			return survey->paced_until_ns - BURST_NS / 2;
		ask_peer(survey, peer, now_ns);
		next_ns = MIN(next_ns, peer_next_ns(peer, now_ns));
	}
	return next_ns;
}

static void hear(struct survey *survey, const struct response *response,
		 const struct address *source)
{
	const struct pending_request *entry = pending_find(&survey->pending, &response->nonce);
	struct arrival arrival = {.source = *source, .now_ns = clock_ns()};
	struct endpoint at;
	struct peer *peer;

	if (!entry || !response_fits(response, &entry->request, source))
		return;
	at = entry->request.to;
	arrival.question = entry->request.question;
	arrival.sent_ns = entry->sent_ns;
	arrival.via_group = address_is_multicast(&at.address);
	if (arrival.via_group)
		at.address = *source;
	peer = is_listening(survey, arrival.now_ns) ? peers_admit(survey->peers, survey->plan, &at)
						    : peers_find(survey->peers, &at);
	if (!peer || !matters(survey, peer, arrival.now_ns))
		return;
	peers_hear(survey->peers, peer, survey->plan, response, &arrival);
	if (survey->plan->first_only && peer->replied) {
		survey->decided = true;
		survey->chosen = at;
	}
}

static void receive(struct survey *survey)
{
	int family = survey->plan->destination.family;
	size_t count = ICMP_BATCH;

	for (int batch = 0; batch < RECEIVE_BATCHES && count == ICMP_BATCH; batch++) {
		count = icmp_receive(survey->fd, family, survey->inbox);
		for (size_t i = 0; i < count; i++) {
			const struct icmp_packet *packet = &survey->inbox->packets[i];
			struct response response;

			if (response_read(&response, family, packet->message, packet->size))
				hear(survey, &response, &packet->source);
		}
	}
}

/* Returns when to come back, or NEVER_NS at the end. */
static uint64_t take_turn(struct survey *survey, uint64_t now_ns)
{
	uint64_t next_ns;

	if (!survey->observer(survey->plan, survey->peers, (now_ns - survey->start_ns) / NS_PER_MS))
		return NEVER_NS;
	if (next_call_ns(survey, now_ns) <= now_ns)
		survey->result = call_for_peers(survey, survey->error);
	if (survey->result)
		return NEVER_NS;
	next_ns = ask_peers(survey, now_ns);
	next_ns = MIN(next_ns, next_call_ns(survey, now_ns));
	return is_listening(survey, now_ns) ? MIN(next_ns, survey->listen_end_ns) : next_ns;
}

static void on_turn(evutil_socket_t fd, short what, void *context)
{
	struct survey *survey = context;
	uint64_t now_ns = clock_ns(), next_ns;

	(void)fd;
	(void)what;
	/* Read first, so that no deadline passes over a reply that came in time. */
	receive(survey);
	next_ns = take_turn(survey, now_ns);
	if (next_ns == NEVER_NS)
		event_base_loopbreak(survey->loop);
	else
		timer_set_ns(survey->timer, MIN(next_ns, now_ns + OBSERVE_INTERVAL_NS));
}

static int converse(struct survey *survey, struct error *error)
{
	struct event *replies;

	survey->loop = loop_new(true, error);
	if (!survey->loop)
		return -1;
	survey->inbox = icmp_inbox_new(UINT16_MAX);
	survey->timer = evtimer_new(survey->loop, on_turn, survey);
	replies = loop_watch(survey->loop, survey->fd, on_turn, survey);
	timer_set_ns(survey->timer, 0);
	event_base_dispatch(survey->loop);
	event_free(replies);
	event_free(survey->timer);
	event_base_free(survey->loop);
	free(survey->inbox);
	survey->listen_end_ns = 0;
	return survey->result ? -1 : read_neighbours(survey, error);
}

int survey_run(struct peers *peers, const struct plan *plan, survey_observer *observer,
	       struct error *error)
{
	struct survey survey = {.plan = plan,
				.peers = peers,
				.fd = transport_open(plan, error),
				.observer = observer,
				.error = error};
	int result;

	peers_init(peers);
	if (survey.fd < 0)
		return -1;
	pending_init(&survey.pending, REQUESTS_MAX);
	survey.start_ns = clock_ns();
	if (plan->kind == PLAN_ADDRESS)
		peers_admit(peers, plan, &(struct endpoint){plan->destination, plan->links[0]});
	else
		survey.listen_end_ns = survey.start_ns + plan->listen_ms * NS_PER_MS;
	result = converse(&survey, error);
	peers_close(peers, plan);
	pending_free(&survey.pending);
	close(survey.fd);
	return result;
}
