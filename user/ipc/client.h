/* SPDX-License-Identifier: MIT */
/* What a command or another supervisor can ask of a link's control plane. */
#pragma once

#include "ipc/control.h"
#include "ipc/link_files.h"
#include "ipc/report.h"
#include "ipc/set_file.h"
#include "ipc/timeout.h"
#include "rules/inventory.h"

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

/*
 * Stops serving the link, and removes its program and files, in whatever state it was left, and
 * whether or not it has files. Fails for a nixdp that has its own run directory.
 */
int client_detach(int link, struct error *error);

/* Ends every supervisor that has lost its files, and kills those that hang. */
int client_end_lost(struct error *error);

/* What a reload has to say. Its warnings are logged at once, behind the link's name. */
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

/* Whether the supervisor shows at once that it runs. One that has ended does not hang. */
bool client_set_responds(const struct set_file *set);

/* What came of a request to a worker. */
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
 * the answer. Only after READ_OK is there a report to release and a stream to close.
 */
enum read_result client_open_info(struct info_stream *stream, struct link_files *files,
				  enum request_code request, enum timeout_length length,
				  json_t **report);
void client_close_info(struct info_stream *stream);

/* For a monitor whose stream is readable. False if the worker has hung up. */
bool client_receive(struct info_stream *stream);

/* The next line of those received. READ_NOTHING means that there is none yet. */
enum read_result client_read_event(struct info_stream *stream, json_t **report);

#define RELOAD_FAILED "the last reload failed, so the old settings stay"

enum link_health {
	HEALTH_OK,
	HEALTH_INACTIVE,
	HEALTH_UNRESPONSIVE,
	HEALTH_DEAD,
	HEALTH_UNSERVED, /* a set has failed on it, so it has no status */
	HEALTH_COUNT,
};

extern const char *const health_names[HEALTH_COUNT];

struct link_status {
	json_t *json; /* one element of `nixdp status --json` */
	enum link_health health;
	bool answering; /* which it may be while its supervisor hangs */
	bool failing;   /* somebody expects more of it */
};

/* Also for a link whose worker does not answer. Returns 0 or NOT_ATTACHED. */
int client_status(struct link_files *files, const struct link *link, enum timeout_length length,
		  struct link_status *status);
