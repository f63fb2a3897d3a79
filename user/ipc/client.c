// SPDX-License-Identifier: MIT
#include "ipc/client.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/json.h"
#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/hook.h"

enum {
	LIMIT_MS = 120000,
	POLL_MS = 50,
	PAUSE_US = 1000,
	HUNG_FOR_MS = 1000,
	NO_ANSWER = 2, /* in place of 0 or -1 */
};

/*
 * How long a command waits for a control plane. One that is silent has CONTROL_TIMEOUT_MS, while
 * one that root's locks show to be at work, or in the midst of a change, has LIMIT_MS.
 */
struct timeout {
	const struct link_files *files; /* or NULL */
	int set;
	uint64_t deadline_ms;
	uint64_t limit_ms;
};

/* Waiting anew for each link of a hung process would take minutes, so it is remembered briefly. */
static pid_t hung;
static uint64_t hung_until_ms;

static struct timeout timeout_for_set(int number)
{
	return (struct timeout){NULL, number, clock_ms() + CONTROL_TIMEOUT_MS,
				clock_ms() + LIMIT_MS};
}

static struct timeout timeout_for_link(const struct link_files *files)
{
	struct timeout timeout = timeout_for_set(files->record.set);

	timeout.files = files;
	return timeout;
}

static bool timeout_has_time(struct timeout *timeout)
{
	if ((timeout->files && lock_holder(timeout->files->fd, LOCK_CHANGE)) ||
	    set_holder(timeout->set, LOCK_BUSY))
		timeout->deadline_ms = clock_ms() + CONTROL_TIMEOUT_MS;
	return clock_ms() < timeout->deadline_ms && clock_ms() < timeout->limit_ms;
}

/* The same, after a short sleep. */
static bool timeout_sleep(struct timeout *timeout)
{
	usleep(PAUSE_US);
	return timeout_has_time(timeout);
}

/* Returns whether `fd` became readable in time. */
static bool timeout_wait(struct timeout *timeout, int fd)
{
	while (!wait_readable(fd, POLL_MS))
		if (!timeout_has_time(timeout))
			return false;
	return true;
}

static void mark_hung(pid_t pid)
{
	hung = pid;
	hung_until_ms = clock_ms() + HUNG_FOR_MS;
}

static bool is_marked_hung(pid_t pid)
{
	return pid > 0 && pid == hung && clock_ms() < hung_until_ms;
}

static int check_reachable(pid_t supervisor, struct error *error)
{
	return supervisor < 0
		       ? fail(error,
			      "its nixdp runs in another PID namespace; run this command there")
		       : 0;
}

int client_check_reachable(const struct link_files *files, struct error *error)
{
	return check_reachable(lock_holder(files->fd, LOCK_SUPERVISOR), error);
}

static void read_output(int fd, struct reload_output *output)
{
	struct string line;
	ssize_t size;

	while ((size = recv(fd, line.text, sizeof(line.text) - 1, 0)) > 0) {
		line.text[size] = '\0';
		if (line.text[0] == RELOAD_WARNING)
			log_warning("%s: %s", output->link, &line.text[1]);
		else if (line.text[0] == RELOAD_NOTE)
			notes_add(&output->notes, &line.text[1]);
	}
}

/* All but the code may be left out. */
struct supervisor_request {
	enum request_code code;
	const char *word;
	int *fds; /* room for two */
	struct reload_output *output;
};

/* Returns 0, -1 with the supervisor's words, or NO_ANSWER. */
static int ask(const struct sockaddr_un *address, const struct supervisor_request *request,
	       struct timeout *timeout, struct error *error)
{
	int fd = control_request(address, OF_SUPERVISOR, request->code, request->word);
	ssize_t size = -1;

	if (fd >= 0 && timeout_wait(timeout, fd))
		size = message_receive(fd, error->text, sizeof(error->text) - 1, request->fds,
				       request->fds ? 2 : 0);
	if (size > 0 && request->output)
		read_output(fd, request->output);
	close_if_open(fd);
	if (size <= 0)
		return NO_ANSWER;
	error->text[size] = '\0';
	return error->text[0] ? -1 : 0;
}

void client_fetch_sockets(const struct link_files *files, struct raw_sockets *sockets)
{
	struct timeout timeout = timeout_for_link(files);
	int fds[2];

	if (ask(&files->paths[FILE_CONTROL],
		&(struct supervisor_request){REQUEST_SOCKETS, .fds = fds}, &timeout,
		IGNORE_ERROR) == 0)
		*sockets = (struct raw_sockets){fds[0], fds[1]};
}

/* A descriptor that stands for the lock's holder and no other process, or -1. */
static int open_holder(int fd, int lock)
{
	pid_t pid = lock_holder(fd, lock);
	int process = pid > 0 ? pidfd_open(pid, 0) : -1;

	if (process >= 0 && lock_holder(fd, lock) != pid) {
		close(process);
		return -1;
	}
	return process;
}

static bool kill_hung(int process)
{
	return pidfd_send_signal(process, SIGKILL, NULL, 0) == 0 &&
	       wait_readable(process, CONTROL_TIMEOUT_MS);
}

static bool ask_to_leave(const struct link_files *files, int process)
{
	struct timeout timeout = timeout_for_link(files);

	lock_try(files->fd, LOCK_WANTED);
	pidfd_send_signal(process, SIGUSR1, NULL, 0);
	while (lock_holder(files->fd, LOCK_SUPERVISOR) && timeout_sleep(&timeout))
		continue;
	lock_release(files->fd, LOCK_WANTED);
	return !lock_holder(files->fd, LOCK_SUPERVISOR);
}

int client_stop(const struct link_files *files, bool await_exit, struct error *error)
{
	pid_t pid = lock_holder(files->fd, LOCK_SUPERVISOR);
	int process = open_holder(files->fd, LOCK_SUPERVISOR);
	int result = 0;

	if (!ask_to_leave(files, process)) {
		if (kill_hung(process))
			log_warning(
				"killed process %d, which hung; any other link of its needs 'nixdp attach' again",
				pid);
		else
			result = fail(error, "cannot stop the running nixdp, process %d", pid);
	}
	if (process >= 0) {
		/* A supervisor that will end gives up its set before its last link. */
		if (!result && await_exit && set_holder(files->record.set, LOCK_SET) != pid)
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}

static int detach(const struct link_files *files, struct error *error)
{
	bool attached = files->attached || lock_holder(files->fd, LOCK_SUPERVISOR);
	struct hooks hooks = link_files_hooks(files);
	int removed;

	if (client_check_reachable(files, error))
		return -1;
	/* The program goes first: if the driver won't let it, the link is served as before. */
	removed = hook_remove_except(&hooks, 0, error);
	if (removed < 0 && !attached)
		link_files_remove(files);
	if (removed < 0 || client_stop(files, true, error))
		return -1;
	link_files_remove(files);
	return attached || removed ? 0 : NOT_ATTACHED;
}

int client_detach(int link, struct error *error)
{
	struct link_files files;
	int result;

	if (link_files_acquire(&files, link, error))
		return -1;
	result = detach(&files, error);
	link_files_close(&files);
	return result;
}

static int no_answer(bool alive, struct error *error)
{
	return fail(error, "the control plane is not %s; attach again",
		    alive ? "responding" : "running");
}

/* A supervisor that makes way for another drops the request, so that one is asked next. */
int client_reload(const struct link_files *files, struct reload_output *output, struct error *error)
{
	const struct supervisor_request reload = {REQUEST_RELOAD, .output = output};
	struct timeout timeout = timeout_for_link(files);
	pid_t supervisor = lock_holder(files->fd, LOCK_SUPERVISOR);
	int result = NO_ANSWER;

	if (is_marked_hung(supervisor))
		return no_answer(true, error);
	while (result == NO_ANSWER && link_files_is_alive(files) && !run_is_deleted(files->fd)) {
		result = ask(&files->paths[FILE_CONTROL], &reload, &timeout, error);
		if (result == NO_ANSWER && !timeout_sleep(&timeout)) {
			mark_hung(supervisor);
			return no_answer(true, error);
		}
	}
	if (result != NO_ANSWER)
		return result;
	return run_is_deleted(files->fd) ? NOT_ATTACHED : no_answer(false, error);
}

static int ask_set(const struct set_file *set, const struct supervisor_request *request,
		   struct error *error)
{
	struct timeout timeout = timeout_for_set(set->number);
	int result;

	do
		result = ask(&set->control, request, &timeout, error);
	while (result == NO_ANSWER && lock_holder(set->fd, LOCK_SET) && timeout_sleep(&timeout));
	return result == NO_ANSWER && !lock_holder(set->fd, LOCK_SET) ? 0 : result;
}

int client_reload_set(const struct set_file *set, struct reload_output *output, struct error *error)
{
	int result =
		ask_set(set, &(struct supervisor_request){REQUEST_RELOAD, .output = output}, error);

	if (result != NO_ANSWER)
		return result;
	mark_hung(lock_holder(set->fd, LOCK_SET));
	return no_answer(true, error);
}

int client_shrink_set(const struct set_file *set, enum request_code request, const char *word,
		      struct error *error)
{
	pid_t pid = lock_holder(set->fd, LOCK_SET);
	int process = open_holder(set->fd, LOCK_SET);
	int result = ask_set(set, &(struct supervisor_request){request, .word = word}, error);

	if (result == NO_ANSWER && check_reachable(pid, error))
		result = -1;
	else if (result == NO_ANSWER)
		result = kill_hung(process)
				 ? 0
				 : fail(error, "cannot stop the running nixdp, process %d", pid);
	if (process >= 0) {
		if (!result && !lock_holder(set->fd, LOCK_SET))
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}

void client_close_info(struct info_stream *stream)
{
	close_if_open(stream->fd);
	free(stream->buffer);
	*stream = (struct info_stream){.fd = -1};
}

/* With no `timeout` it waits for ever. With one, a worker gains no time by sending slowly. */
static bool read_more(struct info_stream *stream, struct timeout *timeout)
{
	ssize_t size;

	if (timeout ? !timeout_has_time(timeout) || !timeout_wait(timeout, stream->fd)
		    : !wait_readable(stream->fd, -1))
		return false;
	size = recv(stream->fd, stream->buffer + stream->end, stream->capacity - stream->end, 0);
	stream->end += size > 0 ? (size_t)size : 0;
	return size > 0;
}

static enum read_result read_line(struct info_stream *stream, enum report_kind kind,
				  struct timeout *timeout, json_t **report)
{
	size_t searched = stream->start;
	const char *line, *end;

	while (!(end = memchr(stream->buffer + searched, '\n', stream->end - searched))) {
		searched = stream->end -= stream->start;
		if (stream->start)
			memmove(stream->buffer, stream->buffer + stream->start, stream->end);
		stream->start = 0;
		if (stream->end == stream->capacity)
			return READ_INVALID;
		if (!read_more(stream, timeout))
			return READ_NOTHING;
	}
	line = stream->buffer + stream->start;
	stream->start += (size_t)(end - line) + 1;
	*report = report_read(kind, line, (size_t)(end - line));
	return *report ? READ_OK : READ_INVALID;
}

enum read_result client_read_event(struct info_stream *stream, json_t **report)
{
	return read_line(stream, REPORT_EVENT, NULL, report);
}

static enum read_result ask_once(struct info_stream *stream, const struct link_files *files,
				 enum request_code request, struct timeout *timeout,
				 json_t **report)
{
	enum report_kind kind = request == REQUEST_STATUS ? REPORT_STATUS : REPORT_WELCOME;
	enum read_result result;

	*stream = (struct info_stream){
		.fd = control_request(&files->paths[FILE_INFO], OF_WORKER, request, NULL),
		.buffer = allocate(report_size_max(kind), 1),
		.capacity = report_size_max(kind),
	};
	result = stream->fd < 0 ? READ_NOTHING : read_line(stream, kind, timeout, report);
	if (result != READ_OK)
		client_close_info(stream);
	return result;
}

enum read_result client_open_info(struct info_stream *stream, struct link_files *files,
				  enum request_code request, json_t **report)
{
	struct timeout timeout = timeout_for_link(files);
	enum read_result result = READ_NOTHING;

	/* The files go before the locks do, so they are looked at after them. */
	while (result == READ_NOTHING) {
		bool alive = link_files_is_alive(files);

		if (run_is_deleted(files->fd))
			return READ_DETACHED;
		if (!alive)
			return READ_DEAD;
		if (is_marked_hung(files->record.worker_pid))
			return READ_NOTHING;
		if (!timeout_has_time(&timeout)) {
			mark_hung(files->record.worker_pid);
			return READ_NOTHING;
		}
		result = ask_once(stream, files, request, &timeout, report);
		if (result == READ_NOTHING)
			timeout_sleep(&timeout);
	}
	/* Another supervisor may have taken over meanwhile. */
	link_files_refresh(files);
	if (files->attached || result != READ_OK)
		return result;
	json_decref(*report);
	client_close_info(stream);
	return READ_DETACHED;
}

static json_t *status_of_failure(enum read_result result)
{
	static const char *const causes[] = {
		[READ_INVALID] =
			"the worker sent a status that makes no sense, and can't be trusted; attach again, or detach",
		[READ_NOTHING] =
			"the control plane is not responding, so nothing answers; attach again, or detach",
		[READ_DEAD] =
			"the control plane has died, so nothing answers; attach again, or detach",
	};

	return json_pack("{sn sn ss s[s]}", "interface", "ifindex", "health",
			 result == READ_DEAD ? "dead" : "unresponsive", "warnings", causes[result]);
}

/* Scripts signal these, so they come from root. */
static void correct_pids(json_t *status, const struct link_files *files)
{
	pid_t supervisor = lock_holder(files->fd, LOCK_SUPERVISOR);
	const struct record *record = &files->record;

	if (record->worker_pid) {
		json_object_set_new(status, "worker_pid", json_integer(record->worker_pid));
		supervisor = record->supervisor_pid;
	}
	if (supervisor > 0)
		json_object_set_new(status, "supervisor_pid", json_integer(supervisor));
}

json_t *client_status(struct link_files *files, const struct link *link)
{
	struct info_stream stream;
	json_t *status;
	enum read_result result = client_open_info(&stream, files, REQUEST_STATUS, &status);

	if (result == READ_DETACHED)
		return NULL;
	if (result == READ_OK) {
		client_close_info(&stream);
		correct_pids(status, files);
	} else {
		status = status_of_failure(result);
	}
	json_object_set_new(status, "interface", json_text(link->name));
	json_object_set_new(status, "ifindex", json_integer(link->index));
	return status;
}
