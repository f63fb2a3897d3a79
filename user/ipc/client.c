// SPDX-License-Identifier: MIT
#include "ipc/client.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/json.h"
#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "base/messages.h"
#include "fastpath/hook.h"
#include "host/capabilities.h"
#include "host/processes.h"
#include "ipc/strays.h"
#include "ipc/totals.h"

enum {
	POLL_MS = 50,
	PAUSE_US = 1000,
	NO_ANSWER = 2, /* in place of 0 or -1 */
};

/* A timeout, and whose locks can lengthen it. */
struct wait {
	struct timeout timeout;
	const struct link_files *files; /* or NULL */
	int set;
};

static struct wait wait_for_set(const struct set_file *set, enum timeout_length length)
{
	return (struct wait){timeout_start(length, lock_holder(set->fd, LOCK_SET)), NULL,
			     set->number};
}

static struct wait wait_for_link(const struct link_files *files, enum timeout_length length)
{
	return (struct wait){timeout_start(length, lock_holder(files->fd, LOCK_SUPERVISOR)), files,
			     files->record.set};
}

static pid_t find_busy(const struct wait *wait)
{
	pid_t changer = wait->files ? lock_holder(wait->files->fd, LOCK_CHANGE) : 0;

	return changer ? changer : set_holder(wait->set, LOCK_BUSY);
}

static bool has_time(struct wait *wait)
{
	return timeout_has_time(&wait->timeout, find_busy(wait));
}

/* The same, with a short sleep. */
static bool pause_for(struct wait *wait)
{
	if (!has_time(wait))
		return false;
	usleep(PAUSE_US);
	return true;
}

/* Returns whether `fd` became readable in time. */
static bool await_input(struct wait *wait, int fd)
{
	while (has_time(wait))
		if (wait_readable(fd, POLL_MS))
			return true;
	return wait_readable(fd, 0);
}

int client_check_reachable(const struct link_files *files, struct error *error)
{
	return lock_holder(files->fd, LOCK_SUPERVISOR) < 0
		       ? fail(error,
			      "its nixdp runs in another PID namespace; run this command there")
		       : 0;
}

static void read_output(int fd, struct reload_output *output)
{
	struct string line;
	ssize_t size;

	while (wait_readable(fd, CONTROL_TIMEOUT_MS) &&
	       (size = recv(fd, line.text, sizeof(line.text) - 1, 0)) > 0) {
		line.text[size] = '\0';
		if (line.text[0] == RELOAD_WARNING)
			log_link(LOG_WARNING, output->link, "%s", &line.text[1]);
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
	       struct wait *wait, struct error *error)
{
	int fd = control_request(address, OF_SUPERVISOR, request->code, request->word);
	ssize_t size = -1;

	if (fd >= 0 && await_input(wait, fd))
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
	struct wait wait = wait_for_link(files, TIMEOUT_FULL);
	int fds[2];

	if (ask(&files->paths[FILE_CONTROL],
		&(struct supervisor_request){REQUEST_SOCKETS, .fds = fds}, &wait,
		IGNORE_ERROR) == 0)
		*sockets = (struct raw_sockets){fds[0], fds[1]};
}

static bool ask_to_leave(const struct link_files *files, int process)
{
	struct wait wait = wait_for_link(files, TIMEOUT_FULL);

	lock_try(files->fd, LOCK_WANTED);
	process_signal(process, SIGUSR1);
	while (lock_holder(files->fd, LOCK_SUPERVISOR) && pause_for(&wait))
		continue;
	lock_release(files->fd, LOCK_WANTED);
	return !lock_holder(files->fd, LOCK_SUPERVISOR);
}

int client_stop(const struct link_files *files, bool await_exit, struct error *error)
{
	pid_t pid = lock_holder(files->fd, LOCK_SUPERVISOR);
	int process = holder_open(files->fd, LOCK_SUPERVISOR);
	int result = 0;

	if (pid > 0 && process < 0 && lock_holder(files->fd, LOCK_SUPERVISOR))
		return fail_errno(error, "cannot signal process %d", pid);
	if (!ask_to_leave(files, process))
		result = holder_kill(process, pid, error);
	/* A supervisor that will end gives up its set before its last link. */
	if (process >= 0 && !result && await_exit && set_holder(files->record.set, LOCK_SET) != pid)
		wait_readable(process, CONTROL_TIMEOUT_MS);
	close_if_open(process);
	return result;
}

/* Returns 1 if a supervisor that has lost its files served the link, and else 0 or -1. */
static int stop_lost(int link, struct error *error)
{
	struct link_files lost = {.link = link, .fd = strays_open_lost(link)};
	int result = lost.fd < 0 ? 0 : client_stop(&lost, false, error) ? -1 : 1;

	link_files_close(&lost);
	return result;
}

static int detach(struct link_files *files, struct error *error)
{
	bool attached = files->attached || lock_holder(files->fd, LOCK_SUPERVISOR);
	struct hooks hooks = link_files_hooks(files);
	int lost = stop_lost(files->link, error), removed = -1;

	/* The program goes first: if the driver won't let it, the link is served as before. */
	if (lost >= 0 && !client_check_reachable(files, error) && !strays_check(files, error) &&
	    (removed = hook_remove_except(&hooks, 0, error)) < 0)
		capabilities_check(RIGHT_HOOKS, error);
	if (removed < 0 && !attached)
		link_files_remove(files);
	if (removed < 0 || client_stop(files, true, error))
		return -1;
	totals_retire(files);
	if (attached && !run_is_deleted(files->fd))
		log_warning("cannot remove %s, so 'nixdp status' will show its link as dead",
			    files->paths[FILE_STATE].sun_path);
	return attached || removed || lost ? 0 : NOT_ATTACHED;
}

int client_detach(int link, struct error *error)
{
	struct link_files files;
	int result, counters;

	/* Where no file can be made, nobody can be attaching the link either. */
	if (link_files_acquire(&files, link, error) &&
	    (!run_has_no_room() || link_files_open(&files, link, error)))
		return -1;
	/* The map must outlast the program and the supervisor, until it has been read. */
	counters = link_files_open_counters(&files);
	result = detach(&files, error);
	close_if_open(counters);
	link_files_close(&files);
	return result;
}

int client_end_lost(struct error *error)
{
	int fd, lock, result = 0;

	for (pid_t pid; !result && (pid = strays_find_lost(&fd, &lock));) {
		struct timeout timeout = timeout_start(TIMEOUT_FULL, pid);
		int process = holder_open(fd, lock);

		if (process_signal(process, SIGTERM) && lock_holder(fd, lock))
			result = fail(error, "cannot signal process %d, which has lost its files",
				      pid);
		while (process >= 0 && !result && !wait_readable(process, POLL_MS))
			if (!timeout_has_time(&timeout, pid))
				result = holder_kill(process, pid, error);
		close_if_open(process);
		close(fd);
	}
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
	struct wait wait = wait_for_link(files, TIMEOUT_FULL);
	int result = NO_ANSWER;

	while (result == NO_ANSWER && link_files_is_alive(files) && !run_is_deleted(files->fd)) {
		if (!has_time(&wait))
			return no_answer(true, error);
		result = ask(&files->paths[FILE_CONTROL], &reload, &wait, error);
		if (result == NO_ANSWER)
			usleep(PAUSE_US);
	}
	if (result != NO_ANSWER)
		return result;
	return run_is_deleted(files->fd) ? NOT_ATTACHED : no_answer(false, error);
}

static int ask_set(const struct set_file *set, const struct supervisor_request *request,
		   struct error *error)
{
	struct wait wait = wait_for_set(set, TIMEOUT_FULL);
	int result;

	do
		result = ask(&set->control, request, &wait, error);
	while (result == NO_ANSWER && lock_holder(set->fd, LOCK_SET) && pause_for(&wait));
	return result == NO_ANSWER && !lock_holder(set->fd, LOCK_SET) ? 0 : result;
}

int client_reload_set(const struct set_file *set, struct reload_output *output, struct error *error)
{
	int result =
		ask_set(set, &(struct supervisor_request){REQUEST_RELOAD, .output = output}, error);

	return result == NO_ANSWER ? no_answer(true, error) : result;
}

int client_shrink_set(const struct set_file *set, enum request_code request, const char *word,
		      struct error *error)
{
	pid_t pid = lock_holder(set->fd, LOCK_SET);
	int process = holder_open(set->fd, LOCK_SET);
	int result = ask_set(set, &(struct supervisor_request){request, .word = word}, error);

	if (result == NO_ANSWER)
		result = holder_kill(process, pid, error);
	if (process >= 0 && !result && !lock_holder(set->fd, LOCK_SET))
		wait_readable(process, CONTROL_TIMEOUT_MS);
	close_if_open(process);
	return result;
}

/* One that is at work answers only afterwards, so its progress will do. So will its end. */
static bool responds(struct wait *wait, const struct sockaddr_un *address, int locked, int lock)
{
	static pid_t last;
	static uint64_t last_ms;
	pid_t pid = wait->timeout.awaited;
	uint64_t cpu_ns = process_cpu_ns(pid);
	bool alive = pid > 0 && pid == last && clock_ms() - last_ms < POLL_MS;
	int fd = -1;

	while (!alive && has_time(wait)) {
		if (fd < 0)
			fd = control_request(address, OF_SUPERVISOR, REQUEST_PING, NULL);
		alive = wait_readable(fd, 1) || lock_holder(locked, lock) != pid ||
			(find_busy(wait) && process_cpu_ns(pid) != cpu_ns);
		last = alive ? pid : 0;
		last_ms = clock_ms();
	}
	alive = alive || wait_readable(fd, 0);
	close_if_open(fd);
	return alive;
}

bool client_set_responds(const struct set_file *set)
{
	struct wait wait = wait_for_set(set, TIMEOUT_BRIEF);

	return responds(&wait, &set->control, set->fd, LOCK_SET);
}

static bool supervisor_responds(const struct link_files *files)
{
	struct wait wait = wait_for_link(files, TIMEOUT_BRIEF);

	return !wait.timeout.awaited ||
	       responds(&wait, &files->paths[FILE_CONTROL], files->fd, LOCK_SUPERVISOR);
}

void client_close_info(struct info_stream *stream)
{
	close_if_open(stream->fd);
	free(stream->buffer);
	*stream = (struct info_stream){.fd = -1};
}

bool client_receive(struct info_stream *stream)
{
	ssize_t size =
		recv(stream->fd, stream->buffer + stream->end, stream->capacity - stream->end, 0);

	stream->end += size > 0 ? (size_t)size : 0;
	return size > 0;
}

/* With no `wait` it receives nothing. With one, a worker gains no time by sending slowly. */
static enum read_result read_line(struct info_stream *stream, enum report_kind kind,
				  struct wait *wait, json_t **report)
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
		if (!wait || !has_time(wait) || !await_input(wait, stream->fd) ||
		    !client_receive(stream))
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
				 enum request_code request, struct wait *wait, json_t **report)
{
	enum report_kind kind = request == REQUEST_STATUS ? REPORT_STATUS : REPORT_WELCOME;
	enum read_result result;

	*stream = (struct info_stream){
		.fd = control_request(&files->paths[FILE_INFO], OF_WORKER, request, NULL),
		/* Zeroing it would take longer than the request. */
		.buffer = allocated(malloc(report_size_max(kind))),
		.capacity = report_size_max(kind),
	};
	result = stream->fd < 0 ? READ_NOTHING : read_line(stream, kind, wait, report);
	if (result != READ_OK)
		client_close_info(stream);
	return result;
}

/* The recorded pids mean nothing in another PID namespace. */
static pid_t find_worker(const struct link_files *files)
{
	pid_t supervisor = lock_holder(files->fd, LOCK_SUPERVISOR);

	if (!supervisor)
		return lock_holder(files->fd, LOCK_CHANGE);
	return supervisor == files->record.supervisor_pid ? files->record.worker_pid : 0;
}

enum read_result client_open_info(struct info_stream *stream, struct link_files *files,
				  enum request_code request, enum timeout_length length,
				  json_t **report)
{
	struct wait wait = {timeout_start(length, find_worker(files)), files, files->record.set};
	enum read_result result = READ_NOTHING;

	/* The files go before the locks do, so they are looked at after them. */
	while (result == READ_NOTHING) {
		bool alive = link_files_is_alive(files);

		if (run_is_deleted(files->fd))
			return READ_DETACHED;
		if (!alive)
			return READ_DEAD;
		if (!has_time(&wait))
			return READ_NOTHING;
		result = ask_once(stream, files, request, &wait, report);
		if (result == READ_NOTHING)
			usleep(PAUSE_US);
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

	return json_pack("{sn sn sn s[s]}", "interface", "ifindex", "health", "warnings",
			 causes[result]);
}

static void note_hung_supervisor(json_t *status)
{
	json_array_insert_new(
		json_object_get(status, "warnings"), 0,
		json_string("the supervisor is not responding, so it follows no new link "
			    "and no reload, though answers go on; attach again, or detach"));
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

/* It comes from root too. */
static void add_reload(json_t *status, const struct reload_result *reload)
{
	struct string warning;

	string_set(&warning, RELOAD_FAILED ": %s", reload->error);
	json_object_set_new(status, "last_reload",
			    reload->time ? json_integer(reload->time) : json_null());
	json_object_set_new(status, "reload_error",
			    json_text(reload->error[0] ? reload->error : NULL));
	if (reload->error[0])
		json_array_append_new(json_object_get(status, "warnings"), json_text(warning.text));
}

const char *const health_names[HEALTH_COUNT] = {"ok", "inactive", "unresponsive", "dead",
						"unserved"};

int client_status(struct link_files *files, const struct link *link, enum timeout_length length,
		  struct link_status *status)
{
	struct info_stream stream;
	json_t *json;
	enum read_result result = client_open_info(&stream, files, REQUEST_STATUS, length, &json);

	if (result == READ_DETACHED)
		return NOT_ATTACHED;
	*status = (struct link_status){.health = result == READ_DEAD ? HEALTH_DEAD
								     : HEALTH_UNRESPONSIVE};
	if (result == READ_OK) {
		client_close_info(&stream);
		correct_pids(json, files);
		add_reload(json, &files->record.reload);
		status->answering = report_says(json, "health", "ok");
		if (supervisor_responds(files))
			status->health = status->answering ? HEALTH_OK : HEALTH_INACTIVE;
		else
			note_hung_supervisor(json);
	} else {
		json = status_of_failure(result);
	}
	/* A pattern takes spare ports and idle bridges too, of which nobody expects an answer. */
	status->failing = status->health != HEALTH_OK &&
			  !(status->health == HEALTH_INACTIVE && files->record.by_pattern);
	json_object_set_new(json, "interface", json_text(link->name));
	json_object_set_new(json, "ifindex", json_integer(link->index));
	json_object_set_new(json, "health", json_string(health_names[status->health]));
	status->json = json;
	return 0;
}
