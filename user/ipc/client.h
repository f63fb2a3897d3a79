/* SPDX-License-Identifier: MIT */
/* What a command or another supervisor can ask of a link's control plane. */
#pragma once

#include "ipc/control.h"
#include "ipc/link_files.h"
#include "ipc/report.h"
#include "ipc/set_file.h"
#include "rules/inventory.h"

/*
 * How long a command waits for a control plane. One that is silent has CONTROL_TIMEOUT_MS, while
 * one that root's locks show to be at work, or in the midst of a change, has minutes.
 */

struct timeout {
	const struct link_files *files; /* or NULL */
	int set;
	uint64_t deadline_ms;
	uint64_t limit_ms;
};

struct timeout timeout_for_link(const struct link_files *files);

bool timeout_has_time(struct timeout *timeout);

/* The same, after a short sleep. */
bool timeout_sleep(struct timeout *timeout);

/* Returns whether `fd` became readable in time. */
bool timeout_wait(struct timeout *timeout, int fd);

/*
 * Waiting anew for each of a hung process's links would take minutes, so it is remembered for a
 * moment. A pid that is not above 0 is never.
 */
void mark_hung(pid_t pid);
bool is_marked_hung(pid_t pid);

enum {
	/* In place of 0 or -1: the link is not attached, or was detached meanwhile. */
	NOT_ATTACHED = 1,
};

/* Fails if the supervisor runs where this process can't signal it. */
int client_check_reachable(const struct link_files *files, struct error *error);

/* Fetches the running supervisor's raw sockets. Those that it does not give are left alone. */
void client_fetch_sockets(const struct link_files *files, struct raw_sockets *sockets);

/*
 * Makes the supervisor, if there is one, give up the link, and kills it if it hangs. With
 * `await_exit`, one that has no other link has ended on return. Needs LOCK_CHANGE.
 */
int client_stop(const struct link_files *files, bool await_exit, struct error *error);

/* Stops serving the link, and removes its program and files, in whatever state it was left. */
int client_detach(int link, struct error *error);

/* Where the remarks of a reload go. Its warnings are logged at once, behind the link's name. */
struct reload_output {
	const char *link;
	struct notes notes;
};

int client_reload(const struct link_files *files, struct reload_output *output,
		  struct error *error);

/* It is no failure of either if the set has ended meanwhile. */
int client_reload_set(const struct set_file *set, struct reload_output *output,
		      struct error *error);

/*
 * Sends REQUEST_CLOSE, REQUEST_DROP_NAME or REQUEST_DROP_PATTERN. A supervisor that has nothing
 * left has ended on return, and one that hangs is killed.
 */
int client_shrink_set(const struct set_file *set, enum request_code request, const char *word,
		      struct error *error);

/* What a command can learn of a link from its worker and its counters. */

enum read_result {
	READ_OK,
	READ_INVALID,
	READ_NOTHING, /* from a control plane that is there */
	READ_DEAD,
	READ_DETACHED,
};

/* A connection to a worker. */
struct info_stream {
	int fd;
	char *buffer;
	size_t capacity, start, end; /* the bytes between the last two are unread */
};

/*
 * Sends a request, again and again while the worker is being replaced, and reads the first line of
 * the answer. Only after HEARD is there a report to release and an inquiry to close.
 */
enum read_result client_open_info(struct info_stream *stream, struct link_files *files,
				  enum request_code request, json_t **report);
void client_close_info(struct info_stream *stream);

/* Waits for a monitor's next line. READ_NOTHING means that the worker has hung up. */
enum read_result client_read_event(struct info_stream *stream, json_t **report);

/*
 * One element of `nixdp status --json`, also for an instance that can't speak for itself. NULL if
 * it has been detached meanwhile.
 */
json_t *client_status(struct link_files *files, const struct link *link);
