/* SPDX-License-Identifier: MIT */
/* What another process can ask of a supervisor. */
#pragma once

#include "ipc/control.h"
#include "ipc/link_files.h"
#include "ipc/set_file.h"

/*
 * How long a command waits for a control plane. One that is silent has CONTROL_TIMEOUT_MS, while
 * one that root's locks show to be at work, or in the midst of a change, has minutes.
 */

struct patience {
	const struct link_files *files; /* or NULL */
	int set;
	uint64_t deadline_ms;
	uint64_t limit_ms;
};

struct patience patience_with_link(const struct link_files *files);

bool patience_lasts(struct patience *patience);

/* The same, after a short sleep. */
bool patience_pause(struct patience *patience);

/* Returns whether `fd` became readable in time. */
bool patience_await(struct patience *patience, int fd);

/*
 * Waiting anew for each of a hung process's links would take minutes, so it is remembered for a
 * moment. A pid that is not above 0 is never.
 */
void patience_give_up_on(pid_t pid);
bool patience_gave_up_on(pid_t pid);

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
int client_retire(const struct link_files *files, bool await_exit, struct error *error);

/* Stops serving the link, and removes its program and files, in whatever state it was left. */
int client_detach(int link, struct error *error);

/* Where the remarks of a reload go. Its warnings are logged at once, behind the link's name. */
struct remarks {
	const char *link;
	struct notes notes;
};

int client_reload(const struct link_files *files, struct remarks *remarks, struct error *error);

/* It is no failure of either if the set has ended meanwhile. */
int client_reload_set(const struct set_file *set, struct remarks *remarks, struct error *error);

/*
 * Sends REQUEST_CLOSE, REQUEST_DROP_NAME or REQUEST_DROP_PATTERN. A supervisor that has nothing
 * left has ended on return, and one that hangs is killed.
 */
int client_shrink_set(const struct set_file *set, enum request_code request, const char *word,
		      struct error *error);
