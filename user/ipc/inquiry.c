// SPDX-License-Identifier: MIT
#include "ipc/inquiry.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/json.h"
#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/counters.h"
#include "ipc/client.h"

void inquiry_close(struct inquiry *inquiry)
{
	if (inquiry->fd >= 0)
		close(inquiry->fd);
	free(inquiry->buffer);
	*inquiry = (struct inquiry){.fd = -1};
}

/* With no `patience` it waits for ever. With one, a worker gains no time by sending slowly. */
static bool read_more(struct inquiry *inquiry, struct patience *patience)
{
	ssize_t size;

	if (patience ? !patience_lasts(patience) || !patience_await(patience, inquiry->fd)
		     : !wait_readable(inquiry->fd, -1))
		return false;
	size = recv(inquiry->fd, inquiry->buffer + inquiry->end, inquiry->capacity - inquiry->end,
		    0);
	inquiry->end += size > 0 ? (size_t)size : 0;
	return size > 0;
}

static enum hearing read_line(struct inquiry *inquiry, enum report_kind kind,
			      struct patience *patience, json_t **report)
{
	size_t searched = inquiry->start;
	const char *line, *end;

	while (!(end = memchr(inquiry->buffer + searched, '\n', inquiry->end - searched))) {
		searched = inquiry->end -= inquiry->start;
		if (inquiry->start)
			memmove(inquiry->buffer, inquiry->buffer + inquiry->start, inquiry->end);
		inquiry->start = 0;
		if (inquiry->end == inquiry->capacity)
			return HEARD_NONSENSE;
		if (!read_more(inquiry, patience))
			return HEARD_NOTHING;
	}
	line = inquiry->buffer + inquiry->start;
	inquiry->start += (size_t)(end - line) + 1;
	*report = report_read(kind, line, (size_t)(end - line));
	return *report ? HEARD : HEARD_NONSENSE;
}

enum hearing inquiry_next_event(struct inquiry *inquiry, json_t **report)
{
	return read_line(inquiry, REPORT_EVENT, NULL, report);
}

static enum hearing ask_once(struct inquiry *inquiry, const struct link_files *files,
			     enum request_code request, struct patience *patience, json_t **report)
{
	enum report_kind kind = request == REQUEST_STATUS ? REPORT_STATUS : REPORT_WELCOME;
	enum hearing hearing;

	*inquiry = (struct inquiry){
		.fd = control_request(&files->paths[FILE_INFO], OF_WORKER, request, NULL),
		.buffer = allocate(report_size_max(kind), 1),
		.capacity = report_size_max(kind),
	};
	hearing = inquiry->fd < 0 ? HEARD_NOTHING : read_line(inquiry, kind, patience, report);
	if (hearing != HEARD)
		inquiry_close(inquiry);
	return hearing;
}

enum hearing inquiry_open(struct inquiry *inquiry, struct link_files *files,
			  enum request_code request, json_t **report)
{
	struct patience patience = patience_with_link(files);
	enum hearing hearing = HEARD_NOTHING;

	/* The files go before the locks do, so they are looked at after them. */
	while (hearing == HEARD_NOTHING) {
		bool alive = link_files_is_alive(files);

		if (run_is_deleted(files->fd))
			return FOUND_DETACHED;
		if (!alive)
			return FOUND_DEAD;
		if (patience_gave_up_on(files->record.worker_pid))
			return HEARD_NOTHING;
		if (!patience_lasts(&patience)) {
			patience_give_up_on(files->record.worker_pid);
			return HEARD_NOTHING;
		}
		hearing = ask_once(inquiry, files, request, &patience, report);
		if (hearing == HEARD_NOTHING)
			patience_pause(&patience);
	}
	/* Another supervisor may have taken over meanwhile. */
	link_files_refresh(files);
	if (files->attached || hearing != HEARD)
		return hearing;
	json_decref(*report);
	inquiry_close(inquiry);
	return FOUND_DETACHED;
}

static json_t *describe_trouble(enum hearing hearing)
{
	static const char *const causes[] = {
		[HEARD_NONSENSE] =
			"the worker sent a status that makes no sense, and can't be trusted; attach again, or detach",
		[HEARD_NOTHING] =
			"the control plane is not responding, so nothing answers; attach again, or detach",
		[FOUND_DEAD] =
			"the control plane has died, so nothing answers; attach again, or detach",
	};

	return json_pack("{sn sn ss s[s]}", "interface", "ifindex", "health",
			 hearing == FOUND_DEAD ? "dead" : "unresponsive", "warnings",
			 causes[hearing]);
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

json_t *inquiry_status(struct link_files *files, const struct link *link)
{
	struct inquiry inquiry;
	json_t *status;
	enum hearing hearing = inquiry_open(&inquiry, files, REQUEST_STATUS, &status);

	if (hearing == FOUND_DETACHED)
		return NULL;
	if (hearing == HEARD) {
		inquiry_close(&inquiry);
		correct_pids(status, files);
	} else {
		status = describe_trouble(hearing);
	}
	json_object_set_new(status, "interface", json_text(link->name));
	json_object_set_new(status, "ifindex", json_integer(link->index));
	return status;
}

int inquiry_counters(const struct link_files *files, struct ni_counters *xdp,
		     struct ni_counters *control, struct error *error)
{
	int fd, result;

	if (pread(files->fd, control, sizeof(*control), offsetof(struct state, counters)) !=
	    sizeof(*control))
		return run_cannot_use(files->paths[FILE_STATE].sun_path, error);
	*xdp = (struct ni_counters){0};
	fd = link_files_open_counters(files);
	if (fd < 0)
		return errno == EPERM ? fail(error, "reading XDP's counters needs CAP_SYS_ADMIN")
				      : 0;
	result = counters_read(fd, xdp, error);
	close(fd);
	return result;
}
