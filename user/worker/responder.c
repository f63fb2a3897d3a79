// SPDX-License-Identifier: MIT
#include "worker/responder.h"

#include <stdlib.h>

#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/limiter.h"
#include "host/route.h"
#include "rules/reply.h"
#include "worker/delay_queue.h"

enum {
	/* After a death or a hang, nobody waits any more for replies that are this late. */
	OVERDUE_MS = 3000,
	QUERY_SIZE_MAX = 2048,
};

struct port {
	struct responder *responder;
	int fd;
	int family;
	uint32_t drops;
};

/* The replies of one batch, each beside the query that it will be counted for. */
struct outbox {
	size_t count;
	struct icmp_packet packets[ICMP_BATCH];
	struct reply replies[ICMP_BATCH];
	struct query queries[ICMP_BATCH];
	enum ni_outcome outcomes[ICMP_BATCH];
};

struct responder {
	struct responder_setup setup;
	struct port ipv6;
	struct port ipv4;
	struct ni_limits *limits; /* shared with XDP, if it runs */
	struct ni_rates *rates;
	struct event *delay_timer;
	struct icmp_inbox *inbox;
	struct outbox outbox;
};

static void account(const struct responder *responder, const struct query *query,
		    enum ni_outcome outcome)
{
	++*ni_counter(&responder->setup.state->counters, query->kind, outcome);
	info_report(responder->setup.info, query, outcome);
}

static struct decision decide(const struct responder *responder, const struct rulebook *book,
			      const struct query *query)
{
	struct decision decision = rulebook_decide(book, query, false);

	/* Netlink does not announce anycast addresses, so the kernel is asked when it matters. */
	if (decision.outcome != NI_BAD_DESTINATION || query->destination.family != AF_INET6 ||
	    address_is_multicast(&query->destination) ||
	    !route_is_anycast(&query->destination, book->node.link->index))
		return decision;
	publisher_note_anycast(responder->setup.publisher, &query->destination);
	return rulebook_decide(book, query, true);
}

static void post_reply(struct responder *responder, const struct rulebook *book,
		       const struct query *query, const struct decision *decision)
{
	struct outbox *outbox = &responder->outbox;
	struct icmp_packet *packet = &outbox->packets[outbox->count];
	struct reply *reply = &outbox->replies[outbox->count];
	enum ni_outcome outcome = limiter_check(responder->limits, responder->rates, &query->source,
						decision->outcome, clock_coarse_ns());

	packet->source = query->destination;
	if (ni_is_reply(outcome) && decision->needs_source &&
	    !route_choose_source(book->node.inventory, &query->source, book->node.link->index,
				 &packet->source))
		outcome = NI_SEND_FAILED;
	if (!ni_is_reply(outcome)) {
		account(responder, query, outcome);
		return;
	}
	reply_write(reply, book, query, decision, clock_ms());
	packet->destination = query->source;
	packet->message = reply->message;
	packet->size = reply->size;
	outbox->outcomes[outbox->count++] = outcome;
}

static void send_replies(const struct port *port)
{
	struct responder *responder = port->responder;
	struct outbox *outbox = &responder->outbox;
	int failures[ICMP_BATCH];

	icmp_send(port->fd, responder->setup.model->link, outbox->packets, outbox->count, failures);
	for (size_t i = 0; i < outbox->count; i++)
		account(responder, &outbox->queries[i],
			failures[i] ? NI_SEND_FAILED : outbox->outcomes[i]);
	outbox->count = 0;
}

static void set_delay_timer(const struct responder *responder)
{
	const struct delay_queue *queue = &responder->setup.state->queue;

	if (queue->count)
		timer_set(responder->delay_timer, delay_queue_next(queue));
}

/* Takes up to ICMP_BATCH packets between two calls of send_replies(). */
static void handle(struct responder *responder, const struct icmp_packet *packet, bool may_delay)
{
	uint32_t delay_ms = may_delay ? responder->setup.model->settings->multicast_delay_ms : 0;
	struct query *query = &responder->outbox.queries[responder->outbox.count];
	const struct rulebook *book = model_book(responder->setup.model);
	struct decision decision = {.outcome = NI_LAPSED};

	query_read(query, &packet->source, &packet->destination, packet->message, packet->size);
	if (book)
		decision = decide(responder, book, query);
	if (!book || !ni_is_reply(decision.outcome))
		account(responder, query, decision.outcome);
	else if (!decision.delayed || !delay_ms)
		post_reply(responder, book, query, &decision);
	else if (!delay_queue_add(&responder->setup.state->queue, packet,
				  clock_ms() + arc4random_uniform(delay_ms + 1)))
		account(responder, query, NI_QUEUE_FULL);
}

/* Whatever changed before a query was read must show in its reply, however long we were stalled. */
static void catch_up(const struct responder *responder)
{
	if (model_read_news(responder->setup.model))
		publisher_schedule(responder->setup.publisher);
}

/* The host's own queries pass no hook. */
static void note_arrival(const struct responder *responder, const struct icmp_packet *packet)
{
	const struct model *model = responder->setup.model;

	if (!inventory_find(&model->inventory, &packet->source, model->link))
		bypass_note_query(responder->setup.bypass);
}

static void on_packets(evutil_socket_t fd, short what, void *context)
{
	const struct port *port = context;
	struct responder *responder = port->responder;
	uint32_t queued = responder->setup.state->queue.count;
	size_t count = icmp_receive(fd, port->family, responder->inbox);

	(void)what;
	catch_up(responder);
	for (size_t i = 0; i < count; i++)
		handle(responder, &responder->inbox->packets[i], true);
	send_replies(port);
	if (count)
		note_arrival(responder, &responder->inbox->packets[0]);
	if (responder->setup.state->queue.count != queued)
		set_delay_timer(responder);
}

static void give_up(const struct responder *responder, const struct delayed_query *due)
{
	struct query query;

	query_read(&query, &due->source, &due->destination, due->message, due->size);
	account(responder, &query, NI_LAPSED);
}

static void on_delay_over(evutil_socket_t fd, short what, void *context)
{
	struct responder *responder = context;
	struct delayed_query due;

	(void)fd;
	(void)what;
	catch_up(responder);
	for (size_t i = 0; i < ICMP_BATCH; i++) {
		if (!delay_queue_take(&responder->setup.state->queue, clock_ms(), &due))
			break;
		if (clock_ms() - due.due_ms > OVERDUE_MS)
			give_up(responder, &due);
		else
			handle(responder,
			       &(struct icmp_packet){due.source, due.destination, due.message,
						     due.size},
			       false);
	}
	send_replies(&responder->ipv6);
	set_delay_timer(responder);
}

static void open_port(struct port *port, struct responder *responder, int fd, int family,
		      struct event_base *events)
{
	*port = (struct port){responder, fd, family, 0};
	if (fd < 0)
		return;
	port->drops = icmp_socket_drops(fd);
	event_add(event_new(events, fd, EV_READ | EV_PERSIST, on_packets, port), NULL);
}

struct responder *responder_start(const struct responder_setup *setup, struct event_base *events)
{
	static struct ni_limits private_limits;
	static struct ni_rates private_rates;
	const struct settings *settings = setup->model->settings;
	const struct program *program = setup->publisher->program;
	struct responder *responder = allocate(1, sizeof(*responder));

	responder->setup = *setup;
	responder->inbox = icmp_inbox_new(QUERY_SIZE_MAX);
	responder->limits = program ? program->limits : &private_limits;
	responder->rates = program ? &program->state->rates : &private_rates;
	limiter_set_rates(&private_rates, settings->rate_limit, settings->source_rate_limit);
	open_port(&responder->ipv6, responder, setup->sockets.ipv6, AF_INET6, events);
	open_port(&responder->ipv4, responder, setup->sockets.ipv4, AF_INET, events);
	responder->delay_timer = evtimer_new(events, on_delay_over, responder);
	delay_queue_check(&setup->state->queue);
	set_delay_timer(responder);
	return responder;
}

static void count_drops(struct port *port, enum ni_kind kind)
{
	uint32_t drops = port->fd < 0 ? 0 : icmp_socket_drops(port->fd);

	/* An idle responder does not dirty the state file. */
	if (drops != port->drops)
		*ni_counter(&port->responder->setup.state->counters, kind, NI_SOCKET_DROPPED) +=
			drops - port->drops;
	port->drops = drops;
}

void responder_count_drops(struct responder *responder)
{
	count_drops(&responder->ipv6, NI_KIND_OTHER);
	count_drops(&responder->ipv4, NI_KIND_DOMAIN);
}
