// SPDX-License-Identifier: MIT
#include "worker/worker.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "fastpath/limiter.h"
#include "host/process.h"
#include "worker/plan.h"
#include "worker/responder.h"

enum {
	TICK_MS = 500,
	SWAP_RETRY_MS = 10000,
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
	struct bypass bypass;
	struct error leftover;
	uint64_t next_swap_ms;
	bool groups_forgotten;
	uint64_t stack_changes; /* as of the last search for foreign VLANs */
	bool searching;         /* the supervisor has yet to answer */
	uint64_t judged_as_of;  /* the same count, when native XDP was last found fit */
};

static struct description describe(const struct worker *worker)
{
	return (struct description){&worker->model,           &worker->publisher,
				    &worker->attachment,      &worker->bypass,
				    &worker->leftover,        worker->setup->instance->state,
				    worker->setup->started_ms};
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
	publisher_review(&worker->publisher);
	publisher_flush(&worker->publisher);
	bypass_check(&worker->bypass);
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

	if (!mode_is_xdp(worker->attachment.mode) || worker->searching ||
	    changes == worker->stack_changes)
		return;
	worker->stack_changes = changes;
	worker->searching = true;
	tell(worker, NEWS_STACK_CHANGED);
}

/* Asking the driver takes the kernel's lock on all links, so it waits for a sign of change. */
static bool native_is_unfit(struct worker *worker, const struct node *node)
{
	uint64_t changes = watcher_stack_changes(worker->model.watcher, worker->model.link);
	struct situation situation = {node->inventory, node->link,
				      .foreign_vlans = worker->model.foreign_vlans};
	struct obstacles obstacles;

	if (changes == worker->judged_as_of && !worker->publisher.pause)
		return false;
	if (obstacles_find(&situation, &obstacles))
		return true;
	worker->judged_as_of = changes;
	return false;
}

/* Returns why another worker should take over, or 0. */
static enum worker_news cause_for_swap(struct worker *worker, const struct node *node)
{
	const struct program *program = worker->publisher.program;
	bool may_step_down = worker->attachment.automatic && worker->attachment.mode == MODE_NATIVE;

	if (may_step_down && program->state->split_headers)
		return NEWS_SPLIT_HEADERS;
	if (may_step_down && native_is_unfit(worker, node))
		return NEWS_NATIVE_UNFIT;
	return tables_outgrown(&worker->publisher.usage, &program->capacity) ? NEWS_MAPS_OUTGROWN
									     : 0;
}

static void ask_for_swap(struct worker *worker, const struct node *node)
{
	enum worker_news cause;

	if (!worker->publisher.program || clock_ms() < worker->next_swap_ms)
		return;
	cause = cause_for_swap(worker, node);
	if (cause) {
		worker->next_swap_ms = clock_ms() + SWAP_RETRY_MS;
		tell(worker, cause);
	}
}

static void ask_for_help(struct worker *worker)
{
	const struct rulebook *book = model_book(&worker->model);

	if (!book) {
		if (!worker->model.blind)
			tell(worker, NEWS_LINK_GONE);
		return;
	}
	ask_for_swap(worker, &book->node);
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
	bypass_check(&worker->bypass);
	ask_for_help(worker);
	timer_set(worker->tick, clock_ms() + TICK_MS);
}

static void take_vlans(struct worker *worker, bool found)
{
	worker->searching = false;
	worker->model.foreign_vlans = found;
	worker->model.foreign_vlans_as_of = worker->stack_changes;
	if (found || worker->publisher.pause)
		publisher_schedule(&worker->publisher);
}

static void on_channel(evutil_socket_t fd, short what, void *context)
{
	struct worker *worker = context;
	struct supervisor_news news;

	(void)what;
	if (recv(fd, &news, sizeof(news), 0) != sizeof(news))
		event_base_loopbreak(worker->events);
	else if (news.subject == TOLD_VLANS)
		take_vlans(worker, news.foreign_vlans);
	else if (news.subject == TOLD_POSITION)
		worker->attachment.position.method = news.method;
	else
		worker->leftover = news.leftover;
}

static void serve(struct worker *worker)
{
	const struct worker_setup *setup = worker->setup;
	struct program *program = worker->publisher.program;
	struct event_base *events = worker->events;
	struct info_setup info = {setup->info_listener, program, on_status, worker};
	struct responder_setup responder = {
		&worker->model,         &worker->publisher, info_start(&info, events),
		setup->instance->state, setup->sockets,     &worker->bypass};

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

/* On failure no program of this worker's is left. */
static int try_fast_path(struct worker *worker, struct error *error)
{
	const struct settings *settings = worker->setup->settings;
	struct hooks hooks = instance_hooks(worker->setup->instance);
	struct attachment *attachment = &worker->attachment;
	struct table_sizes capacity = tables_plan(model_book(&worker->model));
	struct program *program = program_load(attachment->mode, &capacity, settings->policy.icmp4,
					       worker->setup->counters, error);

	if (!program)
		return -1;
	limiter_set_rates(&program->state->rates, settings->rate_limit,
			  settings->source_rate_limit);
	/* Loading takes a while, and the program answers from the moment that it is attached. */
	model_read_news(&worker->model);
	if (model_book(&worker->model)) {
		publisher_open(&worker->publisher, &worker->model, program, attachment->mode,
			       worker->events);
		if (attachment->mode == MODE_TC)
			bypass_watch(&worker->bypass, program_counters_fd(program));
		if (hook_attach(&hooks, &worker->model.inventory, attachment->mode, program,
				&attachment->position, error) == 0) {
			program_unload(program);
			return 0;
		}
		publisher_close(&worker->publisher);
		worker->bypass = (struct bypass){0};
	}
	program_free(program);
	return -1;
}

static int start_fast_path(struct worker *worker, const struct node *node, struct error *error)
{
	const struct worker_setup *setup = worker->setup;
	struct situation situation = {node->inventory, node->link,
				      .split_headers = setup->split_headers};
	struct attachment *attachment = &worker->attachment;

	worker->stack_changes = watcher_stack_changes(worker->model.watcher, worker->model.link);
	worker->judged_as_of = worker->stack_changes;
	if (plan_attachment(attachment, setup->settings->mode, setup->instance, &situation, error))
		return -1;
	/* A move to XDP might restart the NIC, at a moment that nobody chose. */
	if (setup->kept && setup->kept->mode == MODE_TC)
		*attachment = *setup->kept;
	attachment->position = (struct hook_position){0};
	worker->model.foreign_vlans = situation.foreign_vlans;
	worker->model.foreign_vlans_as_of = worker->stack_changes;
	while (attachment->mode != MODE_NONE && try_fast_path(worker, error)) {
		if (!model_book(&worker->model))
			return fail(error, "the interface has gone");
		/* Maps that are too small still beat none. */
		if (setup->kept || attachment_step_down(attachment, error))
			return -1;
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
	if (start_fast_path(worker, &book->node, error))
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
