// SPDX-License-Identifier: MIT
#include "supervisor/child.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "fastpath/program.h"
#include "host/netlink.h"
#include "host/route.h"
#include "ipc/message.h"
#include "supervisor/confine.h"
#include "supervisor/process.h"
#include "worker/worker.h"

enum {
	START_TIMEOUT_MS = 50000,
	ORDER_TIMEOUT_MS = 5000,
	STOP_TIMEOUT_MS = 1000,
};

static void end_with(pid_t supervisor)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != supervisor)
		_exit(EXIT_FAILURE);
}

static int become_worker(const struct child *child, int orders, int news, pid_t supervisor)
{
	struct order_result greeting = {0};
	struct worker *worker;
	sigset_t terminate;

	end_with(supervisor);
	setsid();
	sigemptyset(&terminate);
	sigaddset(&terminate, SIGTERM);
	sigprocmask(SIG_UNBLOCK, &terminate, NULL);
	netlink_after_fork();
	process_close_others((int[]){orders, news}, 2);
	process_leave_streams();
	worker = worker_open(orders, news, child->family->hostname, &greeting.failure);
	if (worker && confine_to_user(child->user, &greeting.failure) == 0) {
		/* A change of user clears this. */
		end_with(supervisor);
		greeting.done = confine_system_calls(route_probe_socket(), &greeting.failure) == 0;
	}
	if (!message_send(orders, &greeting, sizeof(greeting), NULL, 0) || !greeting.done)
		return EXIT_FAILURE;
	worker_run(worker);
	return EXIT_SUCCESS;
}

static void bury(struct child *child, struct error *cause)
{
	int news = event_get_fd(child->news);
	int status = 0;

	/* Until it is collected its pid is ours, so this can't hit another process. */
	kill(child->pid, SIGKILL);
	waitpid(child->pid, &status, 0);
	event_free(child->news);
	close(news);
	close(child->orders);
	if (child->ring >= 0)
		close(child->ring);
	child->pid = 0;
	if (WIFSIGNALED(status))
		error_set(cause, 0, "the worker process ended: %s", strsignal(WTERMSIG(status)));
	else
		error_set(cause, 0, "the worker process exited with status %d",
			  WEXITSTATUS(status));
}

static void report_death(struct child *child, struct error *cause)
{
	child->family->listen(child, NULL, cause);
}

static void on_news(evutil_socket_t fd, short what, void *context)
{
	struct child *child = context;
	struct news news = {0};
	ssize_t size = recv(fd, &news, sizeof(news) - 1, MSG_DONTWAIT);
	struct error cause;

	(void)what;
	if (size == 0 || (size < 0 && errno != EAGAIN)) {
		bury(child, &cause);
		report_death(child, &cause);
	} else if (size >= (ssize_t)offsetof(struct news, message) && news.kind <= NEWS_MESSAGE) {
		child->family->listen(child, &news, NULL);
	}
}

static int start(struct child *child, struct error *error)
{
	static uint64_t started;
	int orders[2] = {-1, -1}, news[2] = {-1, -1};
	pid_t supervisor = getpid(), pid = -1;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, orders) == 0 &&
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, news) == 0)
		pid = fork();
	if (!pid)
		_exit(become_worker(child, orders[1], news[1], supervisor));
	if (pid < 0) {
		(void)fail_errno(error, "cannot start a worker");
		close(orders[0]);
		close(news[0]);
	}
	close(orders[1]);
	close(news[1]);
	if (pid < 0)
		return -1;
	child->pid = pid;
	child->number = ++started;
	child->orders = orders[0];
	child->news = loop_watch(child->family->loop, news[0], on_news, child);
	child->greeted = false;
	child->ring = -1;
	return 0;
}

struct child *child_get(struct children *children, const char *user, struct error *error)
{
	struct child *child = LIST_FIRST(&children->list);

	while (child && (!child->pid || strcmp(child->user, user) != 0))
		child = LIST_NEXT(child, others);
	if (!child) {
		child = allocate(1, sizeof(*child));
		child->family = children;
		snprintf(child->user, sizeof(child->user), "%s", user);
		if (start(child, error)) {
			free(child);
			return NULL;
		}
		LIST_INSERT_HEAD(&children->list, child, others);
	}
	child->users++;
	return child;
}

void child_put(struct child *child)
{
	if (!child || --child->users)
		return;
	if (child->pid) {
		/* The socket closes when it exits, after it has counted what it still had to. */
		shutdown(child->orders, SHUT_WR);
		if (child->greeted)
			wait_readable(child->orders, STOP_TIMEOUT_MS);
		bury(child, IGNORE_ERROR);
	}
	LIST_REMOVE(child, others);
	free(child);
}

int child_ring(struct child *child, struct error *error)
{
	if (!child->pid)
		return fail(error, "the worker process has ended");
	if (child->ring < 0)
		child->ring = program_new_ring(error);
	return child->ring;
}

static int replace(struct child *child, struct error *error)
{
	log_warning("killed worker process %d, which hung", child->pid);
	bury(child, error);
	if (start(child, error))
		report_death(child, error);
	else
		error_set(error, 0, "the worker process hung");
	return -1;
}

static int lose(struct child *child, struct error *error)
{
	bury(child, error);
	report_death(child, error);
	return -1;
}

static int await_result(struct child *child, struct warnings *warnings, struct error *error)
{
	struct order_result result;

	if (!wait_readable(child->orders, child->greeted ? ORDER_TIMEOUT_MS : START_TIMEOUT_MS))
		return child->greeted ? replace(child, error) : lose(child, error);
	if (recv(child->orders, &result, sizeof(result), MSG_DONTWAIT) != sizeof(result))
		return lose(child, error);
	result.failure.text[STRING_SIZE - 1] = '\0';
	if (!result.done)
		return fail(error, "%s", result.failure.text);
	result.warnings.count = MIN(result.warnings.count, WARNINGS_MAX);
	for (size_t i = 0; i < result.warnings.count; i++)
		result.warnings.items[i].text[STRING_SIZE - 1] = '\0';
	if (warnings)
		*warnings = result.warnings;
	return 0;
}

static int send_order(struct child *child, struct order *order, const int *fds, struct error *error)
{
	size_t size = fds ? sizeof(*order) : offsetof(struct order, preparation);
	int present[LINK_FD_COUNT];
	size_t count = 0;

	for (size_t i = 0; fds && i < LINK_FD_COUNT; i++) {
		order->preparation.has_fd[i] = fds[i] >= 0;
		if (fds[i] >= 0)
			present[count++] = fds[i];
	}
	if (!child->pid)
		return fail(error, "the worker process has ended");
	while (!message_send(child->orders, order, size, present, count)) {
		if (errno == EPIPE || errno == ECONNRESET)
			return lose(child, error);
		if (errno != EAGAIN)
			return fail_errno(error, "cannot reach the worker");
		if (!wait_writable(child->orders, ORDER_TIMEOUT_MS))
			return replace(child, error);
	}
	return 0;
}

int child_ask(struct child *child, struct order *order, const int *fds, struct warnings *warnings,
	      struct error *error)
{
	if (child->pid && !child->greeted && await_result(child, NULL, error))
		return -1;
	child->greeted = true;
	return send_order(child, order, fds, error) ? -1 : await_result(child, warnings, error);
}

void child_tell(struct child *child, struct order *order)
{
	send_order(child, order, NULL, IGNORE_ERROR);
}

void children_tell_hostname(struct children *children)
{
	struct order order = {ORDER_HOSTNAME, .hostname = *children->hostname};
	struct child *child;

	LIST_FOREACH (child, &children->list, others)
		child_tell(child, &order);
}
