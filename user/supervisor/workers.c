// SPDX-License-Identifier: MIT
#include "supervisor/workers.h"

#include <bpf/bpf.h>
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
#include "ipc/control.h"
#include "supervisor/confine.h"
#include "supervisor/process.h"
#include "supervisor/rights.h"
#include "worker/worker.h"

enum {
	START_TIMEOUT_MS = 50000,
	REQUEST_TIMEOUT_MS = 5000,
	STOP_TIMEOUT_MS = 1000,
	WAKE_MS = 50,
};

/* Others take a supervisor that uses no CPU time for hung, so it wakes while it waits. */
static bool await_worker(bool (*wait)(int fd, int timeout_ms), int fd, int timeout_ms)
{
	for (; timeout_ms > 0; timeout_ms -= WAKE_MS)
		if (wait(fd, WAKE_MS))
			return true;
	return false;
}

static void end_with(pid_t supervisor)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != supervisor)
		_exit(EXIT_FAILURE);
}

static int become_worker(const struct worker_process *worker, int requests, int events,
			 pid_t supervisor)
{
	struct worker_result result = {0};
	sigset_t terminate;

	end_with(supervisor);
	setsid();
	sigemptyset(&terminate);
	sigaddset(&terminate, SIGTERM);
	sigprocmask(SIG_UNBLOCK, &terminate, NULL);
	netlink_after_fork();
	process_close_others((int[]){requests, events}, 2);
	process_leave_streams();
	if (worker_open(requests, events, worker->workers->hostname, &result.failure) == 0 &&
	    confine_to_user(worker->user, (int[]){requests, events}, &result.failure) == 0) {
		/* A change of user clears this. */
		end_with(supervisor);
		result.done = confine_system_calls(route_probe_socket(), &result.failure) == 0;
		result.lacks_bpf = bpf_map_delete_elem(-1, &supervisor) != -EBADF;
	}
	if (!message_send(requests, &result, sizeof(result), NULL, 0) || !result.done)
		return EXIT_FAILURE;
	worker_run();
	return EXIT_SUCCESS;
}

static void reap(struct worker_process *worker, struct error *cause)
{
	int events = event_get_fd(worker->events);
	int status = 0;

	/* Until it is collected its pid is ours, so this can't hit another process. */
	kill(worker->pid, SIGKILL);
	waitpid(worker->pid, &status, 0);
	event_free(worker->events);
	close(events);
	close(worker->requests);
	close_if_open(worker->ring);
	worker->pid = 0;
	if (WIFSIGNALED(status))
		error_set(cause, 0, "the worker process ended: %s", strsignal(WTERMSIG(status)));
	else
		error_set(cause, 0, "the worker process exited with status %d",
			  WEXITSTATUS(status));
}

static void report_death(struct worker_process *worker, struct error *cause)
{
	worker->workers->listen(worker, NULL, cause);
}

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct worker_process *worker = context;
	struct worker_event event = {0};
	ssize_t size = recv(fd, &event, sizeof(event) - 1, MSG_DONTWAIT);
	struct error cause;

	(void)what;
	if (size == 0 || (size < 0 && errno != EAGAIN)) {
		reap(worker, &cause);
		report_death(worker, &cause);
	} else if (size >= (ssize_t)offsetof(struct worker_event, message) &&
		   event.kind <= WORKER_MESSAGE) {
		worker->workers->listen(worker, &event, NULL);
	}
}

static int start(struct worker_process *worker, struct error *error)
{
	static uint64_t last_number;
	int requests[2] = {-1, -1}, events[2] = {-1, -1};
	pid_t supervisor = getpid(), pid = -1;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, requests) == 0 &&
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, events) == 0)
		pid = process_fork(error);
	else
		error_set(error, 0, "%s", error_cause(errno).text);
	if (!pid)
		_exit(become_worker(worker, requests[1], events[1], supervisor));
	if (pid < 0) {
		error_prefix(error, "cannot start a worker");
		close(requests[0]);
		close(events[0]);
	}
	close(requests[1]);
	close(events[1]);
	if (pid < 0)
		return -1;
	worker->pid = pid;
	worker->number = ++last_number;
	worker->requests = requests[0];
	worker->events = loop_watch(worker->workers->loop, events[0], on_event, worker);
	worker->started = false;
	worker->failure.text[0] = '\0';
	worker->ring = -1;
	worker->program = NULL; /* its tables were the last process's */
	return 0;
}

struct worker_process *workers_get(struct workers *workers, const char *wanted, struct error *error)
{
	struct worker_process *worker = LIST_FIRST(&workers->list);
	char user[LOGIN_NAME_MAX];

	if (rights_choose_user(user, wanted, error))
		return NULL;
	while (worker && (!worker->pid || strcmp(worker->user, user) != 0))
		worker = LIST_NEXT(worker, others);
	if (!worker) {
		worker = allocate(1, sizeof(*worker));
		worker->workers = workers;
		snprintf(worker->user, sizeof(worker->user), "%s", user);
		if (start(worker, error)) {
			free(worker);
			return NULL;
		}
		LIST_INSERT_HEAD(&workers->list, worker, others);
	}
	worker->users++;
	return worker;
}

void worker_put(struct worker_process *worker)
{
	if (!worker || --worker->users)
		return;
	if (worker->pid) {
		/* The socket closes when it exits, after it has counted what it still had to. */
		shutdown(worker->requests, SHUT_WR);
		if (worker->started)
			await_worker(wait_readable, worker->requests, STOP_TIMEOUT_MS);
		reap(worker, IGNORE_ERROR);
	}
	LIST_REMOVE(worker, others);
	free(worker);
}

void workers_leave_program(struct workers *workers, struct program *program, uint32_t entry)
{
	struct worker_process *worker;

	LIST_FOREACH (worker, &workers->list, others)
		if (program && worker->program == program && program->link_count == 1)
			worker->program = NULL;
	program_remove_link(program, entry);
}

int worker_ring(struct worker_process *worker, struct error *error)
{
	if (!worker->pid)
		return fail(error, "the worker process has ended");
	if (worker->ring < 0)
		worker->ring = program_new_ring(error);
	return worker->ring;
}

static int replace(struct worker_process *worker, struct error *error)
{
	log_warning("killed worker process %d, which hung", worker->pid);
	reap(worker, error);
	if (start(worker, error))
		report_death(worker, error);
	else
		error_set(error, 0, "the worker process hung");
	return -1;
}

static int lose(struct worker_process *worker, struct error *error)
{
	reap(worker, error);
	report_death(worker, error);
	return -1;
}

static int await_result(struct worker_process *worker, struct warnings *warnings,
			struct error *error)
{
	struct worker_result result;

	if (!await_worker(wait_readable, worker->requests,
			  worker->started ? REQUEST_TIMEOUT_MS : START_TIMEOUT_MS))
		return worker->started ? replace(worker, error) : lose(worker, error);
	if (recv(worker->requests, &result, sizeof(result), MSG_DONTWAIT) != sizeof(result))
		return lose(worker, error);
	result.failure.text[STRING_SIZE - 1] = '\0';
	if (!result.done)
		return fail(error, "%s", result.failure.text);
	if (!worker->started)
		worker->lacks_bpf = result.lacks_bpf;
	result.warnings.count = MIN(result.warnings.count, WARNINGS_MAX);
	for (size_t i = 0; i < result.warnings.count; i++)
		result.warnings.items[i].text[STRING_SIZE - 1] = '\0';
	if (warnings)
		*warnings = result.warnings;
	return 0;
}

static int send_request(struct worker_process *worker, struct worker_request *request,
			const int *fds, struct error *error)
{
	size_t size = fds ? sizeof(*request) : offsetof(struct worker_request, setup);
	int present[LINK_FD_COUNT];
	size_t count = 0;

	for (size_t i = 0; fds && i < LINK_FD_COUNT; i++) {
		request->setup.has_fd[i] = fds[i] >= 0;
		if (fds[i] >= 0)
			present[count++] = fds[i];
	}
	if (!worker->pid)
		return fail(error, "the worker process has ended");
	while (!message_send(worker->requests, request, size, present, count)) {
		if (errno == EPIPE || errno == ECONNRESET)
			return lose(worker, error);
		if (errno != EAGAIN)
			return fail_socket_option(error, "cannot reach the worker");
		if (!await_worker(wait_writable, worker->requests, REQUEST_TIMEOUT_MS))
			return replace(worker, error);
	}
	return 0;
}

static int await_start(struct worker_process *worker, struct error *error)
{
	if (worker->pid && !worker->started && !worker->failure.text[0])
		worker->started = await_result(worker, NULL, &worker->failure) == 0;
	return worker->failure.text[0] ? fail(error, "%s", worker->failure.text) : 0;
}

int worker_check_maps(struct worker_process *worker, struct error *error)
{
	if (await_start(worker, IGNORE_ERROR) || !worker->lacks_bpf)
		return 0;
	return fail(error, "this kernel lets only a process with capabilities use BPF maps, while "
			   "kernel.unprivileged_bpf_disabled is set, and the worker has none");
}

int worker_ask(struct worker_process *worker, struct worker_request *request, const int *fds,
	       struct warnings *warnings, struct error *error)
{
	if (await_start(worker, error))
		return -1;
	return send_request(worker, request, fds, error) ? -1
							 : await_result(worker, warnings, error);
}

void worker_tell(struct worker_process *worker, struct worker_request *request)
{
	send_request(worker, request, NULL, IGNORE_ERROR);
}

void workers_ping(struct workers *workers)
{
	struct worker_process *worker;

	LIST_FOREACH (worker, &workers->list, others)
		worker_ask(worker, &(struct worker_request){.kind = WORKER_PING}, NULL, NULL,
			   IGNORE_ERROR);
}

void workers_tell_hostname(struct workers *workers)
{
	struct worker_request request = {WORKER_HOSTNAME, .hostname = *workers->hostname};
	struct worker_process *worker;

	LIST_FOREACH (worker, &workers->list, others)
		worker_tell(worker, &request);
}
