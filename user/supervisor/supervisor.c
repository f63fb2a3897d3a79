// SPDX-License-Identifier: MIT
#include "supervisor/supervisor.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "host/foreign_vlans.h"
#include "host/link.h"
#include "supervisor/service.h"

enum {
	LOCK_RETRY_MS = 20,
	TEND_MS = 500,
	RUNNING = -1, /* in place of an exit status */
};

/* Work that needs LOCK_CHANGE. Its holder may be waiting for us, so we never block on it. */
struct chores {
	bool detach;
	bool reload;
	bool step_down;
	bool grow;
	bool tend;
	int client; /* waits for the reload's result, or -1 */
};

struct supervisor {
	struct service service;
	const struct flags *flags;
	struct link link; /* for its name */
	int signals;
	struct chores chores;
	uint64_t next_look_ms;
};

sigset_t supervisor_signals(void)
{
	static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(handled); i++)
		sigaddset(&set, handled[i]);
	return set;
}

struct supervisor *supervisor_start(const struct link *link, const struct flags *flags,
				    struct settings *settings, struct start_report *report)
{
	static struct supervisor supervisor;
	sigset_t signals = supervisor_signals();

	supervisor.flags = flags;
	supervisor.link = *link;
	supervisor.chores.client = -1;
	supervisor.signals = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
	if (supervisor.signals < 0) {
		(void)fail_errno(&report->failure, "cannot watch for signals");
		return NULL;
	}
	return service_start(&supervisor.service, link->index, settings, report) ? NULL
										 : &supervisor;
}

/* Follows a rename. */
static const char *link_name(struct supervisor *supervisor)
{
	struct error unused;
	struct link link;

	if (link_by_index(&link, supervisor->link.index, &unused) == 0)
		supervisor->link = link;
	return supervisor->link.name;
}

static void log_swap(const char *name, const char *event, const struct start_report *report)
{
	log_info("%s: %s; answering in %s mode (%s)", name, event,
		 mode_name(report->attachment.mode), report->attachment.reason.text);
	for (size_t i = 0; i < report->warnings.count; i++)
		log_warning("%s: %s", name, report->warnings.items[i].text);
}

static void reload(struct supervisor *supervisor)
{
	const char *name = link_name(supervisor);
	struct start_report report;
	struct settings settings;
	bool failed = settings_load(&settings, supervisor->flags, name, &report.failure) ||
		      service_swap(&supervisor->service, &settings, false, &report);

	if (failed)
		log_warning("%s: %s; the old settings stay", name, report.failure.text);
	else
		log_swap(name, "reloaded", &report);
	if (supervisor->chores.client >= 0)
		control_respond(supervisor->chores.client, failed ? &report.failure : NULL, NULL);
}

static void grow_maps(struct supervisor *supervisor)
{
	struct start_report report;

	if (service_swap(&supervisor->service, NULL, true, &report))
		log_warning("%s: cannot grow the maps: %s", link_name(supervisor),
			    report.failure.text);
}

static void step_down(struct supervisor *supervisor)
{
	struct start_report report;

	if (service_swap(&supervisor->service, NULL, false, &report))
		log_warning("%s: cannot leave native mode: %s", link_name(supervisor),
			    report.failure.text);
	else
		log_swap(link_name(supervisor), "the link has changed", &report);
}

static void tend(struct supervisor *supervisor)
{
	struct error error;

	if (service_tend(&supervisor->service, &error))
		log_warning("%s: %s", link_name(supervisor), error.text);
}

static int detach(struct supervisor *supervisor)
{
	struct error error;

	if (service_remove(&supervisor->service, &error)) {
		log_error("%s: no longer answering, but not detached: %s", link_name(supervisor),
			  error.text);
		return EXIT_FAILURE;
	}
	log_info("%s: detached", link_name(supervisor));
	return EXIT_SUCCESS;
}

static bool has_chores(const struct chores *chores)
{
	return chores->detach || chores->reload || chores->step_down || chores->grow ||
	       chores->tend;
}

static int do_chores(struct supervisor *supervisor)
{
	struct chores *chores = &supervisor->chores;
	struct instance *instance = &supervisor->service.instance;

	if (!has_chores(chores) || !instance_try_lock(instance, LOCK_CHANGE))
		return RUNNING;
	if (chores->detach)
		return detach(supervisor);
	if (chores->reload)
		reload(supervisor);
	else if (chores->step_down)
		step_down(supervisor);
	else if (chores->grow)
		grow_maps(supervisor);
	else
		tend(supervisor);
	*chores = (struct chores){.client = -1};
	instance_unlock(instance, LOCK_CHANGE);
	return RUNNING;
}

static int read_signals(struct supervisor *supervisor)
{
	struct signalfd_siginfo signal;

	while (read(supervisor->signals, &signal, sizeof(signal)) == sizeof(signal)) {
		if (signal.ssi_signo == SIGHUP) {
			supervisor->chores.reload = true;
		} else if (signal.ssi_signo != SIGUSR1) {
			supervisor->chores.detach = true;
		} else if (instance_holder(&supervisor->service.instance, LOCK_CHANGE)) {
			service_make_way(&supervisor->service);
			log_info("%s: stopped by another nixdp command", link_name(supervisor));
			return EXIT_SUCCESS;
		}
	}
	return RUNNING;
}

static void read_request(struct supervisor *supervisor)
{
	static const struct error busy = {"another reload is waiting; try again"};
	static const struct error unknown = {"the running nixdp is too old for this; attach again"};
	enum request_code request;
	int client = control_accept(supervisor->service.control_listener, &request);

	if (client < 0)
		return;
	if (request == REQUEST_SOCKETS) {
		control_respond(client, NULL, &supervisor->service.sockets);
	} else if (request != REQUEST_RELOAD) {
		control_respond(client, &unknown, NULL);
	} else if (supervisor->chores.client >= 0) {
		control_respond(client, &busy, NULL);
	} else {
		supervisor->chores.reload = true;
		supervisor->chores.client = client;
	}
}

static int read_news(struct supervisor *supervisor)
{
	struct child *worker = &supervisor->service.worker;
	struct error cause;
	char news;

	if (recv(worker->channel, &news, 1, 0) <= 0) {
		child_bury(worker, &cause);
		/* A service manager signals every process, and the worker may just go first. */
		if (supervisor->chores.detach)
			return RUNNING;
		log_error("%s: %s; no longer answering", link_name(supervisor), cause.text);
		return EXIT_FAILURE;
	}
	supervisor->service.split_headers |= news == NEWS_SPLIT_HEADERS;
	if (news == NEWS_LINK_GONE)
		supervisor->chores.detach = true;
	else if (news == NEWS_NATIVE_UNFIT || news == NEWS_SPLIT_HEADERS)
		supervisor->chores.step_down = true;
	else if (news == NEWS_MAPS_OUTGROWN)
		supervisor->chores.grow = true;
	else if (news == NEWS_GROUPS_FORGOTTEN)
		service_rejoin(&supervisor->service);
	else if (news == NEWS_STACK_CHANGED)
		child_tell(worker, &(struct supervisor_news){TOLD_VLANS,
							     .foreign_vlans = foreign_vlans_exist(
								     supervisor->link.index)});
	return RUNNING;
}

static void look_at_hook(struct supervisor *supervisor)
{
	if (clock_ms() < supervisor->next_look_ms)
		return;
	supervisor->chores.tend |= service_needs_tending(&supervisor->service);
	supervisor->next_look_ms = clock_ms() + TEND_MS;
}

static int patience_ms(const struct supervisor *supervisor)
{
	if (has_chores(&supervisor->chores))
		return LOCK_RETRY_MS;
	return service_is_at_tc(&supervisor->service) ? TEND_MS : -1;
}

int supervisor_run(struct supervisor *supervisor)
{
	int status = RUNNING;

	log_throttle();
	while (status == RUNNING) {
		struct pollfd watched[] = {
			{.fd = supervisor->service.worker.channel, .events = POLLIN},
			{.fd = supervisor->service.control_listener, .events = POLLIN},
			{.fd = supervisor->signals, .events = POLLIN},
		};

		poll(watched, ARRAY_SIZE(watched), patience_ms(supervisor));
		look_at_hook(supervisor);
		status = read_signals(supervisor);
		if (status == RUNNING && watched[0].revents)
			status = read_news(supervisor);
		if (status == RUNNING && watched[1].revents)
			read_request(supervisor);
		if (status == RUNNING)
			status = do_chores(supervisor);
	}
	return status;
}
