// SPDX-License-Identifier: MIT
#include "worker/worker.h"

#include <bpf/libbpf.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "host/route.h"
#include "ipc/message.h"
#include "worker/served.h"

enum {
	TICK_MS = 500,
};

struct worker {
	struct workplace place;
	int orders;
	struct event *tick;
	struct served **links;
	size_t link_count;
	struct served *prepared;
};

/* There is one in a process, and it lasts as long. */
static struct worker the_worker;

static void log_through_supervisor(int priority, const char *text)
{
	struct news news = {.kind = NEWS_MESSAGE};

	(void)priority;
	snprintf(news.message.text, sizeof(news.message.text), "%s", text);
	message_send(the_worker.place.news, &news, sizeof(news), NULL, 0);
}

static void on_host(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;

	(void)fd;
	(void)what;
	schedule_catch_up(&worker->place.schedule);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;

	view_check_hostname(&worker->place.view);
	/* After a stall, news comes before a lease is renewed. */
	on_host(fd, what, worker);
	for (size_t i = 0; i < worker->link_count; i++)
		served_tick(worker->links[i]);
	if (worker->prepared)
		served_tick(worker->prepared);
	timer_set(worker->tick, clock_ms() + TICK_MS);
}

static struct served *find(const struct worker *worker, int link)
{
	for (size_t i = 0; i < worker->link_count; i++)
		if (served_link(worker->links[i]) == link)
			return worker->links[i];
	return NULL;
}

/* Takes the link off the list. */
static struct served *take(struct worker *worker, int link)
{
	struct served *served = find(worker, link);

	for (size_t i = 0; served && i < worker->link_count; i++)
		if (worker->links[i] == served)
			worker->links[i] = worker->links[--worker->link_count];
	return served;
}

static void abandon(struct worker *worker)
{
	served_free(worker->prepared);
	worker->prepared = NULL;
}

static int prepare(struct worker *worker, const struct order *order, const int *received,
		   struct error *error)
{
	int fds[LINK_FD_COUNT];
	bool complete = true;

	abandon(worker);
	for (size_t i = 0; i < LINK_FD_COUNT; i++) {
		fds[i] = order->preparation.has_fd[i] ? *received++ : -1;
		complete &= fds[i] >= 0 || !order->preparation.has_fd[i];
	}
	for (size_t i = 0; i < LINK_FD_COUNT && !complete; i++)
		if (fds[i] >= 0)
			close(fds[i]);
	if (!complete)
		return fail(error, "the worker has too many open files; raise 'ulimit -Hn'");
	worker->prepared =
		served_prepare(&worker->place, order, fds, find(worker, order->link), error);
	return worker->prepared ? 0 : -1;
}

static void commit(struct worker *worker, const struct order *order, struct warnings *warnings)
{
	served_commit(worker->prepared, take(worker, order->link), order, warnings);
	worker->links = grow(worker->links, worker->link_count, sizeof(struct served *));
	worker->links[worker->link_count++] = worker->prepared;
	worker->prepared = NULL;
}

static void obey(struct worker *worker, const struct order *order, const int *fds)
{
	struct served *served = find(worker, order->link);
	struct order_result result = {.done = true};

	switch (order->kind) {
	case ORDER_PREPARE:
		result.done = prepare(worker, order, fds, &result.failure) == 0;
		break;
	case ORDER_COMMIT:
		commit(worker, order, &result.warnings);
		break;
	case ORDER_RELEASE:
		served_free(take(worker, order->link));
		break;
	case ORDER_ABANDON:
		abandon(worker);
		return;
	case ORDER_FACTS:
		if (served)
			served_take_facts(served, &order->facts);
		return;
	case ORDER_HOSTNAME:
		view_take_hostname(&worker->place.view, &order->hostname);
		schedule_catch_up(&worker->place.schedule);
		return;
	}
	message_send(worker->orders, &result, sizeof(result), NULL, 0);
}

static void on_order(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;
	static struct order order;
	int fds[LINK_FD_COUNT];

	if (message_receive(fd, &order, sizeof(order), fds, LINK_FD_COUNT) <= 0) {
		event_base_loopbreak(worker->place.loop);
		return;
	}
	on_host(fd, what, worker);
	obey(worker, &order, fds);
}

struct worker *worker_open(int orders, int news, const struct hostname *hostname,
			   struct error *error)
{
	struct worker *worker = &the_worker;
	struct workplace *place = &worker->place;

	worker->orders = orders;
	place->news = news;
	log_to_function(log_through_supervisor);
	place->loop = loop_new(false, error);
	if (!place->loop || view_open(&place->view, hostname, error))
		return NULL;
	schedule_open(&place->schedule, &place->view, place->loop);
	/* Each of these opens a file or a socket at its first use, and never again. */
	route_probe_socket();
	clock_find_offset();
	libbpf_num_possible_cpus();
	json_object_seed(0);
	return worker;
}

void worker_run(struct worker *worker)
{
	struct workplace *place = &worker->place;

	log_throttle();
	worker->tick = evtimer_new(place->loop, on_tick, worker);
	loop_watch(place->loop, watcher_fd(place->view.watcher), on_host, worker);
	loop_watch(place->loop, worker->orders, on_order, worker);
	on_tick(-1, 0, worker);
	event_base_dispatch(place->loop);
	while (worker->link_count)
		served_free(worker->links[--worker->link_count]);
}
