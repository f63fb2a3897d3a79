// SPDX-License-Identifier: MIT
#include "daemon/supervisor.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "daemon/service.h"
#include "host/foreign_vlans.h"
#include "host/link.h"

enum {
	LOCK_RETRY_MS = 20,
	RUNNING = -1, /* in place of an exit status */
};

/* Work that needs LOCK_CHANGE. Its holder may be waiting for us, so we never block on it. */
struct chores {
	bool detach;
	bool reload;
	bool grow;
	int client; /* waits for the reload's result, or -1 */
};

struct supervisor {
	struct service service;
	const struct flags *flags;
	struct link link; /* for its name */
	int signals;
	struct chores chores;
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

static void reload(struct supervisor *supervisor)
{
	const char *name = link_name(supervisor);
	struct start_report report;
	struct settings settings;
	bool failed = settings_load(&settings, supervisor->flags, name, &report.failure) ||
		      service_swap(&supervisor->service, &settings, &report);

	if (failed)
		log_warning("%s: %s; the old settings stay", name, report.failure.text);
	else
		log_info("%s: reloaded; answering in %s mode", name,
			 mode_name(report.attachment.mode));
	if (supervisor->chores.client >= 0)
		control_respond(supervisor->chores.client, failed ? &report.failure : NULL, NULL);
}

static void grow_maps(struct supervisor *supervisor)
{
	struct start_report report;

	if (service_swap(&supervisor->service, NULL, &report))
		log_warning("%s: cannot grow the maps: %s", link_name(supervisor),
			    report.failure.text);
}

static bool has_chores(const struct chores *chores)
{
	return chores->detach || chores->reload || chores->grow;
}

static int do_chores(struct supervisor *supervisor)
{
	struct chores *chores = &supervisor->chores;
	struct instance *instance = &supervisor->service.instance;

	if (!has_chores(chores) || !instance_try_lock(instance, LOCK_CHANGE))
		return RUNNING;
	if (chores->detach) {
		service_remove(&supervisor->service);
		log_info("%s: detached", link_name(supervisor));
		return EXIT_SUCCESS;
	}
	if (chores->reload)
		reload(supervisor);
	else
		grow_maps(supervisor);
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
	enum request request;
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
	if (news == NEWS_LINK_GONE)
		supervisor->chores.detach = true;
	else if (news == NEWS_MAPS_OUTGROWN)
		supervisor->chores.grow = true;
	else if (news == NEWS_GROUPS_FORGOTTEN)
		service_rejoin(&supervisor->service);
	else if (news == NEWS_STACK_CHANGED)
		child_tell(worker, foreign_vlans_exist(supervisor->link.index));
	return RUNNING;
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

		poll(watched, ARRAY_SIZE(watched),
		     has_chores(&supervisor->chores) ? LOCK_RETRY_MS : -1);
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
