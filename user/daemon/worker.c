// SPDX-License-Identifier: MIT
#include "daemon/worker.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/log.h"
#include "daemon/process.h"
#include "daemon/responder.h"
#include "daemon/timer.h"
#include "fastpath/counters.h"
#include "fastpath/limiter.h"
#include "host/foreign_vlans.h"

enum {
	TICK_MS = 500,
	GROWTH_RETRY_MS = 10000,
};

/* It lasts as long as the process, so nothing in it is freed. */
struct worker {
	const struct worker_setup *setup;
	int channel;
	struct event_base *events;
	struct event *tick;
	struct model model;
	struct publisher publisher;
	struct attachment attachment;
	struct responder *responder;
	uint64_t next_growth_ms;
	bool groups_forgotten;
	uint64_t stack_changes; /* as of the last search for foreign VLANs */
	bool searching;         /* the supervisor has yet to answer */
};

static struct description describe(const struct worker *worker)
{
	return (struct description){&worker->model, &worker->publisher, &worker->attachment,
				    worker->setup->instance->state, worker->setup->started_ms};
}

static void tell(const struct worker *worker, enum worker_news news)
{
	send(worker->channel, &(char){(char)news}, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void on_news(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;

	(void)fd;
	(void)what;
	if (model_read_news(&worker->model))
		publisher_schedule(&worker->publisher);
}

static json_t *on_status(void *context)
{
	struct worker *worker = context;
	struct description description = describe(worker);

	on_news(-1, 0, worker);
	publisher_flush(&worker->publisher);
	model_book(&worker->model);
	return worker->model.book.node.link ? describe_status(&description) : NULL;
}

/* The supervisor holds the proxy's groups, and can have them again once the link has IPv6. */
static void ask_for_groups(struct worker *worker, const struct link *link)
{
	bool has_ipv6 = link_fits_ipv6(link);

	worker->groups_forgotten |= model_check_groups(&worker->model) || !has_ipv6;
	if (worker->groups_forgotten && has_ipv6) {
		worker->groups_forgotten = false;
		tell(worker, NEWS_GROUPS_FORGOTTEN);
	}
}

static void ask_for_vlans(struct worker *worker)
{
	uint64_t changes = watcher_stack_changes(worker->model.watcher, worker->model.link);

	if (!worker->publisher.program || worker->searching || changes == worker->stack_changes)
		return;
	worker->stack_changes = changes;
	worker->searching = true;
	tell(worker, NEWS_STACK_CHANGED);
}

static void ask_for_help(struct worker *worker)
{
	const struct program *program = worker->publisher.program;
	const struct rulebook *book = model_book(&worker->model);

	if (!book) {
		if (!worker->model.blind)
			tell(worker, NEWS_LINK_GONE);
		return;
	}
	if (program && tables_outgrown(&worker->publisher.usage, &program->capacity) &&
	    clock_ms() >= worker->next_growth_ms) {
		worker->next_growth_ms = clock_ms() + GROWTH_RETRY_MS;
		tell(worker, NEWS_MAPS_OUTGROWN);
	}
	ask_for_groups(worker, book->node.link);
	ask_for_vlans(worker);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;

	/* After a stall, news comes before the lease is renewed. */
	on_news(fd, what, worker);
	if (model_check_hostname(&worker->model))
		publisher_schedule(&worker->publisher);
	publisher_tick(&worker->publisher);
	responder_count_drops(worker->responder);
	ask_for_help(worker);
	timer_set(worker->tick, clock_ms() + TICK_MS);
}

static void on_channel(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;
	char found;

	(void)what;
	if (recv(fd, &found, 1, 0) != 1) {
		event_base_loopbreak(worker->events);
		return;
	}
	worker->searching = false;
	worker->model.foreign_vlans = found != 0;
	worker->model.foreign_vlans_as_of = worker->stack_changes;
	if (found || worker->publisher.pause)
		publisher_schedule(&worker->publisher);
}

static void serve(struct worker *worker)
{
	const struct worker_setup *setup = worker->setup;
	struct program *program = worker->publisher.program;
	struct event_base *events = worker->events;
	struct info_setup info = {setup->info_listener, program, on_status, worker};
	struct responder_setup responder = {&worker->model, &worker->publisher,
					    info_start(&info, events), setup->instance->state,
					    setup->sockets};

	worker->responder = responder_start(&responder, events);
	worker->tick = evtimer_new(events, on_tick, worker);
	event_add(event_new(events, watcher_fd(worker->model.watcher), EV_READ | EV_PERSIST,
			    on_news, worker),
		  NULL);
	event_add(event_new(events, worker->channel, EV_READ | EV_PERSIST, on_channel, worker),
		  NULL);
	log_throttle();
	on_tick(-1, 0, worker);
	event_base_dispatch(events);
	responder_count_drops(worker->responder);
}

static int start_fast_path(struct worker *worker, const struct rulebook *book, struct error *error)
{
	const struct settings *settings = worker->setup->settings;
	struct table_sizes capacity = tables_plan(book);
	struct program *program =
		program_load(&capacity, settings->policy.icmp4, worker->setup->counters, error);

	if (!program)
		return -1;
	limiter_set_rates(&program->state->rates, settings->rate_limit,
			  settings->source_rate_limit);
	worker->stack_changes = watcher_stack_changes(worker->model.watcher, worker->model.link);
	worker->model.foreign_vlans = foreign_vlans_exist(worker->model.link);
	worker->model.foreign_vlans_as_of = worker->stack_changes;
	/* Loading takes a while, and the program answers from the moment that it is attached. */
	model_read_news(&worker->model);
	if (!model_book(&worker->model))
		return fail(error, "the interface has gone");
	publisher_open(&worker->publisher, &worker->model, program, worker->events);
	if (attachment_make(&worker->attachment, worker->model.link, program, error))
		return -1;
	program_unload(program);
	if (worker->attachment.mode == MODE_NONE) {
		worker->publisher = (struct publisher){0};
		program_free(program);
	}
	return 0;
}

static int start(struct worker *worker, struct error *error)
{
	const struct worker_setup *setup = worker->setup;
	const struct rulebook *book;

	if (!instance_try_lock(setup->instance, LOCK_STARTING))
		return fail(error, "another nixdp process is starting on it");
	worker->events = event_base_new();
	if (!worker->events)
		return fail_errno(error, "cannot make an event loop");
	if (model_open(&worker->model, setup->settings, setup->instance->link, error))
		return -1;
	book = model_book(&worker->model);
	if (!book)
		return fail(error, "the interface has gone");
	worker->groups_forgotten = !link_fits_ipv6(book->node.link);
	if (attachment_plan(&worker->attachment, setup->settings->mode, book->node.inventory,
			    book->node.link, error) ||
	    (worker->attachment.mode != MODE_NONE && start_fast_path(worker, book, error)))
		return -1;
	/* The mapping stays. Without the descriptor, the file can't be locked or cut short. */
	close(setup->instance->fd);
	if (process_drop_privileges(setup->settings->user, error))
		return -1;
	/* A change of user clears this. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return 0;
}

int worker_main(const struct worker_setup *setup, int channel)
{
	static struct start_report report;
	static struct worker worker;
	char go;

	worker.setup = setup;
	worker.channel = channel;
	report.started = start(&worker, &report.failure) == 0;
	report.attachment = worker.attachment;
	if (report.started) {
		struct description description = describe(&worker);

		describe_warnings(&description, &report.warnings);
		if (worker.publisher.program)
			report.counters_map =
				counters_id(program_counters_fd(worker.publisher.program));
	}
	if (send(channel, &report, sizeof(report), MSG_NOSIGNAL) > 0 && report.started &&
	    recv(channel, &go, 1, 0) == 1)
		serve(&worker);
	if (worker.publisher.program)
		program_end_lease(worker.publisher.program);
	return report.started ? EXIT_SUCCESS : EXIT_FAILURE;
}
