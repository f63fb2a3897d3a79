// SPDX-License-Identifier: MIT
#include "worker/responder.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "base/random.h"
#include "host/icmp_socket.h"
#include "host/route.h"
#include "rules/reply.h"
#include "worker/backlog.h"
#include "worker/health.h"
#include "worker/info.h"

enum {
	/* After a death or a hang, nobody waits any more for replies that are this late. */
	OVERDUE_MS = 3000,
	QUERY_SIZE_MAX = 2048,
	/* Errors wait only in a queue this short. More of them would not get past their limit. */
	ERROR_QUEUE_MAX = 100,
	/* The rest of the queue is for sources whose next hop is resolved. */
	OPEN_QUEUE_MAX = DELAY_QUEUE_SLOTS / 2,
};

struct channel {
	struct responder *responder;
	int fd;
	int family;
	uint32_t drops;
	struct event *watch;
	struct backlog *backlog;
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
	struct worker_link *link;
	struct channel ipv6;
	struct channel ipv4;
	struct event *delay_timer;
};

/* A batch is finished before the next begins, so all links share these. */
static struct icmp_inbox *inbox;
static struct outbox outbox;

/* Empties a queue that is not sound. Its last owner may have been killed, and had no privileges. */
static void delay_queue_check(struct delay_queue *queue)
{
	if (queue->count > DELAY_QUEUE_SLOTS)
		queue->count = 0;
	for (size_t i = 0; i < queue->count; i++) {
		const struct delayed_query *query = &queue->slots[i];

		if (query->size > sizeof(query->message) || query->source.family != AF_INET6 ||
		    query->destination.family != AF_INET6)
			queue->count = 0;
	}
}

static char *page_of(void *byte)
{
	return (char *)byte - (uintptr_t)byte % (uintptr_t)getpagesize();
}

/*
 * A plain store to a hole in the file would kill the process if the disk were full. The kernel's
 * store only fails, so it goes first. libc's getrandom() may not be a system call.
 */
static bool make_room(struct delayed_query *slot)
{
	char *last = page_of((char *)(slot + 1) - 1);

	return last == page_of((char *)slot - 1) || syscall(SYS_getrandom, last, 1, 0) == 1;
}

/* Gives back the memory of a queue that has emptied, but for the pages that counters share. */
static void delay_queue_trim(struct delay_queue *queue)
{
	char *second = page_of(queue->slots) + getpagesize();

	if (!queue->count)
		madvise(second, (size_t)(page_of(queue + 1) - second), MADV_REMOVE);
}

/*
 * Returns false if the queue or its disk is full, or the source has had its share. That is never
 * more slots than are free, so busy sources leave some for a quiet one.
 */
static bool delay_queue_add(struct delay_queue *queue, const struct icmp_packet *packet,
			    uint64_t due_ms)
{
	struct delayed_query *query;
	size_t held = 0;

	for (size_t i = 0; i < queue->count; i++)
		held += address_equal(&queue->slots[i].source, &packet->source);
	if (held >= MIN(DELAY_QUEUE_SLOTS_PER_SOURCE, DELAY_QUEUE_SLOTS - queue->count) ||
	    !make_room(&queue->slots[queue->count]))
		return false;

	query = &queue->slots[queue->count];
	query->due_ms = due_ms;
	query->source = packet->source;
	query->destination = packet->destination;
	query->size = (uint32_t)MIN(packet->size, sizeof(query->message));
	memcpy(query->message, packet->message, query->size);
	queue->count++;
	return true;
}

/* When the first query is due, or UINT64_MAX. */
static uint64_t delay_queue_next(const struct delay_queue *queue)
{
	uint64_t next = UINT64_MAX;

	for (size_t i = 0; i < queue->count; i++)
		next = MIN(next, queue->slots[i].due_ms);
	return next;
}

/* Removes one query that is due, if there is one. */
static bool delay_queue_take(struct delay_queue *queue, uint64_t now_ms,
			     struct delayed_query *query)
{
	for (size_t i = 0; i < queue->count; i++) {
		if (queue->slots[i].due_ms > now_ms)
			continue;
		*query = queue->slots[i];
		queue->slots[i] = queue->slots[--queue->count];
		return true;
	}
	return false;
}

static void account(const struct responder *responder, const struct query *query,
		    enum ni_outcome outcome)
{
	++*state_counter(responder->link->state, query->kind, outcome);
	info_report(responder->link->info, query, outcome);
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
	publisher_note_anycast(&responder->link->publisher, &query->destination);
	return rulebook_decide(book, query, true);
}

static void post_reply(struct responder *responder, const struct rulebook *book,
		       const struct query *query, const struct decision *decision)
{
	struct icmp_packet *packet = &outbox.packets[outbox.count];
	struct reply *reply = &outbox.replies[outbox.count];
	const struct channel *channel =
		query->source.family == AF_INET ? &responder->ipv4 : &responder->ipv6;
	enum ni_outcome outcome = limiter_check(&responder->link->limiter, &query->source,
						decision->outcome, clock_coarse_ns());

	packet->source = query->destination;
	if (ni_is_reply(outcome) &&
	    ((decision->needs_source &&
	      !route_choose_source(&book->node, &query->source, &packet->source)) ||
	     !backlog_admit(channel->backlog, &packet->source, &query->source))) {
		/* Or the queries that pile up in a short stall would take the whole burst. */
		limiter_refund(&responder->link->limiter);
		outcome = NI_SEND_FAILED;
	}
	if (!ni_is_reply(outcome)) {
		account(responder, query, outcome);
		return;
	}
	reply_write(reply, book, query, decision, clock_ms());
	packet->destination = query->source;
	packet->message = reply->message;
	packet->size = reply->size;
	outbox.outcomes[outbox.count++] = outcome;
}

static void send_replies(const struct channel *channel)
{
	struct responder *responder = channel->responder;
	int failures[ICMP_BATCH];

	icmp_send(channel->fd, responder->link->model.link, outbox.packets, outbox.count, failures);
	for (size_t i = 0; i < outbox.count; i++)
		account(responder, &outbox.queries[i],
			failures[i] ? NI_SEND_FAILED : outbox.outcomes[i]);
	outbox.count = 0;
}

static void set_delay_timer(const struct responder *responder)
{
	const struct delay_queue *queue = &responder->link->state->queue;

	if (queue->count)
		timer_set(responder->delay_timer, delay_queue_next(queue));
}

/*
 * Only a reply shows whether a source is there, so in a crowded queue one that may not be gets its
 * reply at once. That puts no more than a solicitation on the link, unless it is there.
 */
static bool skips_queue(const struct responder *responder, const struct address *source)
{
	struct address hop;

	return responder->link->state->queue.count >= OPEN_QUEUE_MAX &&
	       route_next_hop(NULL, source, responder->link->model.link, &hop) != HOP_RESOLVED;
}

/* Takes up to ICMP_BATCH packets between two calls of send_replies(). */
static void handle(struct responder *responder, const struct icmp_packet *packet, bool may_delay)
{
	uint32_t delay_ms =
		may_delay ? responder->link->model.profile->settings.multicast_delay_ms : 0;
	struct query *query = &outbox.queries[outbox.count];
	const struct rulebook *book = model_book(&responder->link->model);
	struct decision decision = {.outcome = NI_LAPSED};

	query_read(query, &packet->source, &packet->destination, packet->message, packet->size);
	if (book)
		decision = decide(responder, book, query);
	if (!book || !ni_is_reply(decision.outcome))
		account(responder, query, decision.outcome);
	else if (!decision.delayed || !delay_ms ||
		 (decision.outcome == NI_ANSWERED && skips_queue(responder, &query->source)))
		post_reply(responder, book, query, &decision);
	else if (decision.outcome != NI_ANSWERED &&
		 responder->link->state->queue.count >= ERROR_QUEUE_MAX)
		account(responder, query, NI_LIMITED_ERROR);
	else if (!delay_queue_add(&responder->link->state->queue, packet,
				  clock_ms() + random_below(delay_ms + 1)))
		account(responder, query, NI_QUEUE_FULL);
}

/* The host's own queries pass no hook. */
static void note_arrival(const struct responder *responder, const struct icmp_packet *packet)
{
	const struct model *model = &responder->link->model;

	if (!inventory_find(host_state_inventory(model->host), &packet->source, model->link))
		bypass_note_query(responder->link);
}

/* A query can't be put back, so the link's names are checked before any is read. */
static bool must_wait(const struct worker_link *link)
{
	if (link->model.names)
		schedule_catch_up(link->schedule);
	return model_awaits_settings(&link->model);
}

static void on_packets(evutil_socket_t fd, short what, void *context)
{
	const struct channel *channel = context;
	struct responder *responder = channel->responder;
	uint32_t queued = responder->link->state->queue.count;
	size_t count = must_wait(responder->link) ? 0 : icmp_receive(fd, channel->family, inbox);

	(void)what;
	/* Whatever changed before a query was read must show in its reply, even after a stall. */
	schedule_catch_up(responder->link->schedule);
	backlog_review(channel->backlog);
	for (size_t i = 0; i < count; i++)
		handle(responder, &inbox->packets[i], true);
	send_replies(channel);
	if (count)
		note_arrival(responder, &inbox->packets[0]);
	if (responder->link->state->queue.count != queued)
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
	schedule_catch_up(responder->link->schedule);
	backlog_review(responder->ipv6.backlog);
	for (size_t i = 0; i < ICMP_BATCH; i++) {
		if (!delay_queue_take(&responder->link->state->queue, clock_ms(), &due))
			break;
		if (clock_ms() - due.due_ms > OVERDUE_MS)
			give_up(responder, &due);
		else
			handle(responder,
			       &(struct icmp_packet){due.source, due.destination, due.message,
						     due.size, 0},
			       false);
	}
	send_replies(&responder->ipv6);
	delay_queue_trim(&responder->link->state->queue);
	set_delay_timer(responder);
}

static void open_channel(struct channel *channel, struct responder *responder, int fd, int family,
			 struct event_base *loop)
{
	*channel = (struct channel){responder, fd, family, 0, NULL, NULL};
	if (fd < 0)
		return;
	channel->drops = icmp_socket_memory(fd).drops;
	channel->watch = loop_watch(loop, fd, on_packets, channel);
	channel->backlog = backlog_open(fd, family, responder->link->model.link);
}

static void close_channel(const struct channel *channel)
{
	if (channel->fd < 0)
		return;
	event_free(channel->watch);
	backlog_close(channel->backlog);
}

struct responder *responder_start(struct worker_link *link, struct event_base *loop)
{
	struct responder *responder = allocate(1, sizeof(*responder));

	if (!inbox)
		inbox = icmp_inbox_new(QUERY_SIZE_MAX);
	responder->link = link;
	open_channel(&responder->ipv6, responder, link->sockets.ipv6, AF_INET6, loop);
	open_channel(&responder->ipv4, responder, link->sockets.ipv4, AF_INET, loop);
	responder->delay_timer = evtimer_new(loop, on_delay_over, responder);
	delay_queue_check(&link->state->queue);
	set_delay_timer(responder);
	return responder;
}

void responder_stop(struct responder *responder)
{
	if (!responder)
		return;
	responder_count_drops(responder);
	close_channel(&responder->ipv6);
	close_channel(&responder->ipv4);
	event_free(responder->delay_timer);
	free(responder);
}

static void count_drops(struct channel *channel, enum ni_kind kind)
{
	uint32_t drops = channel->fd < 0 ? 0 : icmp_socket_memory(channel->fd).drops;

	/* An idle responder does not dirty the state file. */
	if (drops != channel->drops)
		*state_counter(channel->responder->link->state, kind, NI_SOCKET_DROPPED) +=
			drops - channel->drops;
	channel->drops = drops;
}

void responder_count_drops(struct responder *responder)
{
	count_drops(&responder->ipv6, NI_KIND_OTHER);
	count_drops(&responder->ipv4, NI_KIND_DOMAIN);
}
