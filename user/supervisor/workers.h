/* SPDX-License-Identifier: MIT */
/* Starts, asks and ends the supervisor's workers: one for each user that the settings name. */
#pragma once

#include "base/list.h"
#include "base/loop.h"
#include "ipc/worker_protocol.h"

struct program;
struct worker_process;

struct workers {
	struct event_base *loop;
	const struct hostname *hostname;
	/* Gets an event of a known kind. With NULL, the worker has ended, and `cause` says how. */
	void (*listen)(struct worker_process *worker, const struct worker_event *event,
		       const struct error *cause);
	LIST_HEAD(, worker_process) list;
};

struct worker_process {
	pid_t pid;       /* 0 once it has ended */
	uint64_t number; /* another for each process, also for one that replaces a hung one */
	size_t users;

	char user[LOGIN_NAME_MAX];
	struct workers *workers;
	int requests;
	struct event *events;
	bool started;
	bool lacks_bpf;
	struct error failure; /* why it did not start; or empty */
	int ring;
	struct program *program; /* that its tc links share or are moving to, or NULL */
	LIST_ENTRY(worker_process) others;
};

/* Starts one if need be, without waiting for it. NULL on failure. */
struct worker_process *workers_get(struct workers *workers, const char *wanted,
				   struct error *error);

/* The last user's call ends it, by force if it hangs. */
void worker_put(struct worker_process *worker);

/* As program_remove_link(), for a program that may be a worker's. */
void workers_leave_program(struct workers *workers, struct program *program, uint32_t entry);

/* Awaits its start. Fails if it runs, but could not fill a program's maps. */
int worker_check_maps(struct worker_process *worker, struct error *error);

/* The ring for its programs' events, or -1. */
int worker_ring(struct worker_process *worker, struct error *error);

/*
 * Send a request that has a result, or one that has none. A worker that hangs is replaced by one
 * that serves no link yet. `fds` is NULL but for WORKER_PREPARE, and `warnings` may be.
 */
int worker_ask(struct worker_process *worker, struct worker_request *request, const int *fds,
	       struct warnings *warnings, struct error *error);
void worker_tell(struct worker_process *worker, struct worker_request *request);

/* Afterwards each has answered, has been replaced, or is known to have ended. */
void workers_ping(struct workers *workers);

void workers_tell_hostname(struct workers *workers);
