// SPDX-License-Identifier: MIT
#include "querier/survey.h"

#include <errno.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/clock.h"
#include "querier/advert.h"
#include "querier/ledger.h"
#include "querier/neighbours.h"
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
	RECEIVE_BATCH = 256,
	REQUESTS_MAX = 32 * ROSTER_NODES_MAX,
};

struct survey {
	const struct plan *plan;
	struct roster *roster;
	struct ledger ledger;
	int fd;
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
	const struct request *request = ledger_add(&survey->ledger, to, question);
	uint8_t message[REQUEST_SIZE_MAX];
	size_t size;

	if (!request)
		return errno;
	size = request_write(request, &survey->plan->subject, survey->plan->flags, message);
	return transport_send(survey->fd, to, message, size);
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
	if (plan->subject.kind != SUBJECT_DESTINATION)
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
	struct node *node = roster_find(survey->roster, &neighbour->at);

	/* A node that was left to the routing table may be a neighbour too. */
	if (!plan->link_count && !address_is_link_local(&neighbour->at.address))
		node = roster_find(survey->roster, &(struct endpoint){neighbour->at.address, 0});
	if (plan->kind == PLAN_LINK && neighbour->at.link == plan->links[0] &&
	    is_listening(survey, clock_ns()))
		node = roster_admit(survey->roster, plan, &neighbour->at);
	if (node && neighbour->has_mac) {
		memcpy(node->mac, neighbour->mac, sizeof(node->mac));
		node->has_mac = true;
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
static int call_for_nodes(struct survey *survey, struct error *error)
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

static void ask_node(struct survey *survey, struct node *node, uint64_t now_ns)
{
	unsigned int questions = node_take_questions(node, survey->plan, now_ns);

	for (enum question question = 0; question < QUESTION_COUNT && !node->error; question++) {
		int failure;

		if (!(questions & ASK(question)))
			continue;
		failure = send_request(survey, &node->at, question);
		if (question != QUESTION_ECHO)
			node->error = failure;
		survey->paced_until_ns = MAX(survey->paced_until_ns, now_ns) + PACE_NS;
	}
}

static bool matters(const struct survey *survey, const struct node *node, uint64_t now_ns)
{
	if (survey->decided)
		return node == roster_find(survey->roster, &survey->chosen);
	return survey->plan->kind != PLAN_NAME || node->replied || is_listening(survey, now_ns);
}

/* Returns when to come back, or NEVER_NS if every conversation is over. */
static uint64_t ask_nodes(struct survey *survey, uint64_t now_ns)
{
	uint64_t next_ns = NEVER_NS;

	for (size_t i = 0; i < survey->roster->count; i++) {
		struct node *node = &survey->roster->nodes[i];

		if (!matters(survey, node, now_ns))
			continue;
		if (survey->paced_until_ns >= now_ns + BURST_NS)
			return survey->paced_until_ns - BURST_NS / 2;
		ask_node(survey, node, now_ns);
		next_ns = MIN(next_ns, node_next_ns(node, now_ns));
	}
	return next_ns;
}

static void hear(struct survey *survey, const struct reply *reply, const struct address *source)
{
	const struct ledger_entry *entry = ledger_find(&survey->ledger, &reply->nonce);
	struct arrival arrival = {.source = *source, .now_ns = clock_ns()};
	struct endpoint at;
	struct node *node;

	if (!entry || !reply_fits(reply, &entry->request, source))
		return;
	at = entry->request.to;
	arrival.question = entry->request.question;
	arrival.sent_ns = entry->sent_ns;
	arrival.via_group = address_is_multicast(&at.address);
	if (arrival.via_group)
		at.address = *source;
	node = is_listening(survey, arrival.now_ns)
		       ? roster_admit(survey->roster, survey->plan, &at)
		       : roster_find(survey->roster, &at);
	if (!node || !matters(survey, node, arrival.now_ns))
		return;
	roster_hear(survey->roster, node, survey->plan, reply, &arrival);
	if (survey->plan->first_only && node->replied) {
		survey->decided = true;
		survey->chosen = at;
	}
}

static void receive(struct survey *survey)
{
	static uint8_t packet[UINT16_MAX];

	for (int i = 0; i < RECEIVE_BATCH; i++) {
		struct address source;
		ssize_t size = transport_receive(survey->fd, packet, sizeof(packet), &source);
		struct reply reply;

		if (size < 0)
			return;
		if (reply_read(&reply, source.family, packet, (size_t)size))
			hear(survey, &reply, &source);
	}
}

static int converse(struct survey *survey, survey_observer *observer, struct error *error)
{
	uint64_t now_ns = survey->start_ns;

	while (observer(survey->plan, survey->roster, (now_ns - survey->start_ns) / NS_PER_MS)) {
		uint64_t next_ns;

		if (next_call_ns(survey, now_ns) <= now_ns && call_for_nodes(survey, error))
			return -1;
		next_ns = ask_nodes(survey, now_ns);
		next_ns = MIN(next_ns, next_call_ns(survey, now_ns));
		if (is_listening(survey, now_ns))
			next_ns = MIN(next_ns, survey->listen_end_ns);
		if (next_ns == NEVER_NS)
			break;
		if (next_ns > now_ns)
			transport_wait(survey->fd, MIN(next_ns - now_ns, OBSERVE_INTERVAL_NS));
		/* Read first, so that no deadline passes over a reply that came in time. */
		now_ns = clock_ns();
		receive(survey);
	}
	survey->listen_end_ns = 0;
	return read_neighbours(survey, error);
}

int survey_run(struct roster *roster, const struct plan *plan, survey_observer *observer,
	       struct error *error)
{
	struct survey survey = {.plan = plan, .roster = roster, .fd = transport_open(plan, error)};
	int result;

	roster_init(roster);
	if (survey.fd < 0)
		return -1;
	ledger_init(&survey.ledger, REQUESTS_MAX);
	survey.start_ns = clock_ns();
	if (plan->kind == PLAN_ADDRESS)
		roster_admit(roster, plan, &(struct endpoint){plan->destination, plan->links[0]});
	else
		survey.listen_end_ns = survey.start_ns + plan->listen_ms * NS_PER_MS;
	result = converse(&survey, observer, error);
	roster_close(roster, plan);
	ledger_free(&survey.ledger);
	close(survey.fd);
	return result;
}
