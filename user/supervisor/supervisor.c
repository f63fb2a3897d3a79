// SPDX-License-Identifier: MIT
#include "supervisor/supervisor.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/messages.h"
#include "supervisor/tasks.h"

enum {
	LOCK_RETRY_MS = 20,
	TICK_MS = 500,
	LOG_HOLD_MAX_MS = 10000,
	/* Reading a link's counters visits every CPU's. */
	SAVES_PER_TICK = 8,
};

static struct {
	struct set set;
	struct event *work;
	struct event *tick;
	uint64_t groups_as_of; /* by the link changes */
	int *closers;          /* connections that wait for links to be detached */
	size_t closer_count;
	uint64_t log_held_since_ms, last_reload_ms;
	size_t next_to_save; /* of the links' counts */
	bool worked;         /* since memory was last trimmed */
	bool stopping;
	bool worker_died;   /* a worker with links has ended */
	struct error death; /* of the last worker that ended */
	int signals;
	int status;
} self;

static const struct error too_old = {"the running nixdp is too old for this; attach again"};

static void wake(void)
{
	timer_set(self.work, 0);
}

static void set_busy(bool busy)
{
	if (busy)
		lock_try(self.set.file.fd, LOCK_BUSY);
	else
		lock_release(self.set.file.fd, LOCK_BUSY);
	self.worked = true;
}

bool supervisor_is_done(void)
{
	if (!self.worker_died && (self.set.served_count || selector_is_open(&self.set.selector)))
		return false;
	set_file_remove(&self.set.file);
	return true;
}

/* The set's files go before the last link's locks, so that a command knows to await the end. */
static void drop_link(struct served_link *served, bool for_good)
{
	served_release(served);
	set_drop(&self.set, served, for_good);
	supervisor_is_done();
	served_free(served);
}

static void detach(struct served_link *served)
{
	struct error error;

	if (served_remove(served, &error)) {
		log_link(LOG_ERR, served->link.name, "no longer answering, but not detached: %s",
			 error.text);
		self.status = EXIT_FAILURE;
	} else {
		log_link(LOG_INFO, served->link.name, "detached");
	}
	drop_link(served, false);
}

static void yield_links(void)
{
	for (size_t i = self.set.served_count; i-- > 0;) {
		struct served_link *served = self.set.served[i];

		if (!lock_holder(served->files.fd, LOCK_WANTED))
			continue;
		log_link(LOG_INFO, served->link.name, "stopped by another nixdp command");
		set_busy(true);
		served_yield(served);
		drop_link(served, true);
		set_busy(false);
	}
}

static enum task first_task(struct served_link *served)
{
	enum task task = 0;

	served->tasks[TASK_NEW_WORKER] = served->worker_number != served->worker->number;
	while (task < TASK_COUNT && !served->tasks[task])
		task++;
	return task == TASK_DETACH || !served->missing_since_ms ? task : TASK_COUNT;
}

/* A reload comes link by link, and most links have the same to say. */
static void hold_log(void)
{
	log_hold();
	self.last_reload_ms = clock_ms();
	self.log_held_since_ms = self.log_held_since_ms ?: self.last_reload_ms;
}

static void release_log(void)
{
	if (clock_ms() - self.last_reload_ms < TICK_MS / 2 &&
	    clock_ms() - self.log_held_since_ms < LOG_HOLD_MAX_MS)
		return;
	log_flush();
	self.log_held_since_ms = 0;
}

/*
 * Does one, so that requests and signals are handled between two. The holder of a link's lock
 * may be waiting for us, so we never wait for it, but set `blocked`.
 */
static bool do_task(bool *blocked)
{
	for (size_t i = 0; i < self.set.served_count; i++) {
		struct served_link *served = self.set.served[i];
		enum task task = first_task(served);

		if (task == TASK_COUNT)
			continue;
		/* Files that somebody has deleted keep nobody else out. */
		if (!lock_try(served->files.fd, LOCK_CHANGE) && !run_is_deleted(served->files.fd)) {
			*blocked = true;
			continue;
		}
		set_busy(true);
		served->tasks[task] = false;
		if (task == TASK_RELOAD)
			hold_log();
		if (task == TASK_DETACH) {
			detach(served);
		} else {
			task_run(&self.set, served, task);
			lock_release(served->files.fd, LOCK_CHANGE);
		}
		set_busy(false);
		return true;
	}
	return false;
}

/* A host that had no guest at the start would otherwise never hear of this. */
static void tell_of_guests(const struct served_link *served)
{
	struct notes notes = {0};

	if (self.set.told_of_guests)
		return;
	set_note_link(&self.set, served, &notes);
	self.set.told_of_guests = notes_have(&notes, note_on_guests);
	if (self.set.told_of_guests)
		log_link(LOG_INFO, NULL, "note: %s", note_on_guests);
	notes_free(&notes);
}

static void try_candidate(struct candidate *candidate)
{
	struct warnings warnings;
	struct served_link *served;

	set_busy(true);
	served = set_try(&self.set, candidate, false, &warnings);
	set_busy(false);
	if (served) {
		supervisor_watch(served);
		served_log_mode(served, NULL, &warnings);
		tell_of_guests(served);
	}
}

static void check_groups(bool renamed)
{
	self.groups_as_of = self.set.common.link_changes;
	for (size_t i = 0; i < self.set.served_count; i++)
		if (!self.set.served[i]->missing_since_ms)
			served_update_groups(self.set.served[i], renamed);
}

static bool is_detaching(void)
{
	for (size_t i = 0; i < self.set.served_count; i++)
		if (self.set.served[i]->tasks[TASK_DETACH])
			return true;
	return false;
}

static void on_work(evutil_socket_t fd, short what, void *context)
{
	struct candidate *candidate;
	bool blocked = false;

	(void)fd;
	(void)what;
	(void)context;
	set_review(&self.set);
	if (self.groups_as_of != self.set.common.link_changes)
		check_groups(false);
	if (do_task(&blocked)) {
		wake();
		return;
	}
	candidate = set_next_candidate(&self.set);
	if (candidate && candidate->due_ms <= clock_ms()) {
		try_candidate(candidate);
		wake();
		return;
	}
	if (blocked || candidate)
		timer_set(self.work, MIN(blocked ? clock_ms() + LOCK_RETRY_MS : UINT64_MAX,
					 candidate ? candidate->due_ms : UINT64_MAX));
	if (self.worked)
		common_trim(&self.set.common);
	self.worked = false;
}

/* The groups come first, so that `status` shows none that is not joined. */
static void follow_hostname(void)
{
	struct common *common = &self.set.common;
	struct utsname before = common->hostname.system;
	bool renamed = hostname_refresh(&common->hostname);

	if (renamed && common->hostname.problem.text[0])
		log_warning("%s", common->hostname.problem.text);
	check_groups(renamed);
	if (renamed || strcmp(before.nodename, common->hostname.system.nodename) != 0)
		workers_tell_hostname(&common->workers);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	set_review(&self.set);
	follow_hostname();
	for (size_t i = 0; i < self.set.served_count; i++) {
		if (self.set.served[i]->missing_since_ms)
			self.set.reviewed_as_of = 0;
		else
			tasks_check(self.set.served[i]);
	}
	for (size_t i = 0; i < MIN(self.set.served_count, SAVES_PER_TICK); i++)
		served_save_counts(self.set.served[self.next_to_save++ % self.set.served_count]);
	self.worked |= self.set.common.host.links != NULL;
	release_log();
	on_work(fd, what, context);
	timer_set(self.tick, clock_ms() + TICK_MS);
}

/* Links that had failed, or that the file now chooses, have had their try on return. */
static int reload_set(struct error *error)
{
	struct set *set = &self.set;

	hold_log();
	set_busy(true);
	if (set_reload(set, error)) {
		set_busy(false);
		return -1;
	}
	set_review(set);
	for (size_t i = set->candidate_count; i-- > 0;) {
		struct candidate *candidate = &set->candidates[i];

		if (candidate->state == CANDIDATE_GIVEN_UP)
			continue;
		candidate->failed_as_of = candidate->backoff_ms = 0;
		try_candidate(candidate);
	}
	set_busy(false);
	return 0;
}

static void reload_all(void)
{
	struct error error;

	if (selector_is_open(&self.set.selector) && reload_set(&error) && !self.set.served_count)
		log_warning("%s; the old settings stay", error.text);
	for (size_t i = 0; i < self.set.served_count; i++)
		self.set.served[i]->tasks[TASK_RELOAD] = true;
}

static void on_signals(evutil_socket_t fd, short what, void *context)
{
	struct signalfd_siginfo signal;

	(void)what;
	(void)context;
	while (read(fd, &signal, sizeof(signal)) == sizeof(signal)) {
		if (signal.ssi_signo == SIGHUP) {
			reload_all();
		} else if (signal.ssi_signo == SIGUSR1) {
			yield_links();
		} else {
			self.stopping = true;
			hold_log();
			set_close(&self.set, true);
		}
	}
	wake();
}

static void on_link_request(evutil_socket_t listener, short what, void *context)
{
	struct served_link *served = context;
	struct control_request request;
	int client = control_accept(listener, &request);

	(void)what;
	if (client < 0)
		return;
	if (request.code == REQUEST_SOCKETS) {
		control_respond_with(client, (int[]){served->sockets.ipv6, served->sockets.ipv4},
				     served->sockets.ipv4 < 0 ? 1 : 2);
	} else if (request.code == REQUEST_PROGRAM) {
		served_lend_program(served, client);
	} else if (request.code == REQUEST_RELOAD) {
		served->reloaders = grow(served->reloaders, served->reloader_count, sizeof(client));
		served->reloaders[served->reloader_count++] = client;
		served->tasks[TASK_RELOAD] = true;
		wake();
	} else {
		control_respond(client, &too_old);
	}
}

static void answer_when_detached(int client)
{
	self.closers = grow(self.closers, self.closer_count, sizeof(client));
	self.closers[self.closer_count++] = client;
}

static void reload_set_for(int client)
{
	struct notes notes = {0};
	struct error error;

	if (reload_set(&error)) {
		control_respond(client, &error);
		return;
	}
	set_note_selection(&self.set, &notes);
	control_respond_reloaded(client, NULL, 0, &notes);
	notes_free(&notes);
}

static void on_set_request(evutil_socket_t listener, short what, void *context)
{
	struct control_request request;
	int client = control_accept(listener, &request);

	(void)what;
	(void)context;
	if (client < 0)
		return;
	switch (request.code) {
	case REQUEST_CLOSE:
		set_close(&self.set, false);
		answer_when_detached(client);
		break;
	case REQUEST_DROP_NAME:
	case REQUEST_DROP_PATTERN:
		set_drop_word(&self.set,
			      request.code == REQUEST_DROP_NAME ? SELECT_NAME : SELECT_PATTERN,
			      request.word);
		answer_when_detached(client);
		break;
	case REQUEST_RELOAD:
		reload_set_for(client);
		break;
	default:
		control_respond(client, &too_old);
	}
	wake();
}

static void on_event(struct worker_process *worker, const struct worker_event *event,
		     const struct error *cause)
{
	struct served_link *served = event ? set_find(&self.set, event->link) : NULL;

	if (!event) {
		self.death = *cause;
	} else if (event->kind == WORKER_MESSAGE) {
		log_warning("%s", event->message.text);
	} else if (served && served->worker == worker && !served->missing_since_ms) {
		served->events[event->kind] = true;
		tasks_check_events(served);
	}
	wake();
}

/* The programs stay, and lapse. `status` then says that the links are dead. */
bool supervisor_has_lost_worker(void)
{
	for (size_t i = 0; i < self.set.served_count && !self.worker_died; i++) {
		const struct served_link *served = self.set.served[i];

		if (served->worker->pid)
			continue;
		/* A service manager signals every process, and the worker may just go first. */
		on_signals(self.signals, 0, NULL);
		self.worker_died = !self.stopping;
		if (self.worker_died)
			log_error("%s; no longer answering", self.death.text);
		break;
	}
	return self.worker_died;
}

struct set *supervisor_open(const struct flags *flags, struct selector *selector,
			    struct error *error)
{
	struct common *common = &self.set.common;

	self.set.selector = *selector;
	*selector = (struct selector){0};
	self.set.file.fd = -1;
	if (common_open(common, flags, error))
		return NULL;
	config_choose_links(common->profiles.config, &self.set.selector);
	common->excludes = selector_is_narrowed(&self.set.selector);
	common->workers.listen = on_event;
	self.work = evtimer_new(common->loop, on_work, NULL);
	self.tick = evtimer_new(common->loop, on_tick, NULL);
	loop_watch(common->loop, watcher_fd(common->watcher), on_work, NULL);
	return &self.set;
}

static int take_signals(struct error *error)
{
	static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};
	sigset_t signals;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(handled); i++)
		sigaddset(&signals, handled[i]);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	/* libevent would need a handler, which a worker would inherit. */
	self.signals = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
	if (self.signals < 0)
		return fail_errno(error, "cannot watch for signals");
	loop_watch(self.set.common.loop, self.signals, on_signals, NULL);
	return 0;
}

int supervisor_register(struct error *error)
{
	struct set *set = &self.set;
	int listener;

	if (take_signals(error))
		return -1;
	listener = set_file_create(&set->file, &set->selector, error)
			   ? -1
			   : control_socket(OF_SUPERVISOR, error);
	if (listener < 0 || control_listen(listener, &set->file.control, error)) {
		set_file_remove(&set->file);
		return -1;
	}
	set->common.set = set->file.number;
	hostname_refresh(&set->common.hostname);
	loop_watch(set->common.loop, listener, on_set_request, NULL);
	return 0;
}

void supervisor_watch(struct served_link *served)
{
	served->requests =
		loop_watch(self.set.common.loop, served->control_listener, on_link_request, served);
}

static void run_once(void)
{
	event_base_loop(self.set.common.loop, EVLOOP_ONCE);
	supervisor_has_lost_worker();
	while (self.closer_count && !is_detaching()) {
		supervisor_is_done();
		control_respond(self.closers[--self.closer_count], NULL);
	}
}

static bool is_moving(void)
{
	for (size_t i = 0; i < self.set.served_count && !self.worker_died; i++) {
		const struct served_link *served = self.set.served[i];

		if ((served->tasks[TASK_GROW] || served->worker_number != served->worker->number) &&
		    !served->missing_since_ms)
			return true;
	}
	return false;
}

void supervisor_settle(void)
{
	do {
		wake();
		while (is_detaching() || is_moving())
			run_once();
		workers_ping(&self.set.common.workers);
		supervisor_has_lost_worker();
	} while (is_detaching() || is_moving());
}

void supervisor_finish_start(void)
{
	supervisor_settle();
	set_busy(false);
	common_trim(&self.set.common);
}

bool supervisor_is_told_to_stop(void)
{
	sigset_t pending;

	return self.stopping || (sigpending(&pending) == 0 &&
				 (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGINT)));
}

int supervisor_run(void)
{
	log_throttle();
	timer_set(self.tick, clock_ms() + TICK_MS);
	while (!supervisor_is_done())
		run_once();
	log_flush();
	return self.worker_died ? EXIT_FAILURE : self.status;
}
