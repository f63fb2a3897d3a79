/* SPDX-License-Identifier: MIT */
/* The supervisor's hold on its workers. There is one for each user that the settings name. */
#pragma once

#include <sys/queue.h>

#include "base/loop.h"
#include "ipc/worker_protocol.h"

struct child;

struct children {
	struct event_base *loop;
	const struct hostname *hostname;
	/* Gets news of a known kind. With NULL, the worker has ended, and `cause` says how. */
	void (*listen)(struct child *child, const struct news *news, const struct error *cause);
	LIST_HEAD(, child) list;
};

struct child {
	pid_t pid;       /* 0 once it has ended */
	uint64_t number; /* another for each process, also for one that replaces a hung one */
	size_t users;

	char user[LOGIN_NAME_MAX];
	struct children *family;
	int orders;
	struct event *news;
	bool greeted;
	int ring;
	LIST_ENTRY(child) others;
};

/* Starts one if need be, without waiting for it. NULL on failure. */
struct child *child_get(struct children *children, const char *user, struct error *error);

/* The last user's call ends it, by force if it hangs. */
void child_put(struct child *child);

/* The ring for its programs' events, or -1. */
int child_ring(struct child *child, struct error *error);

/*
 * Send an order that has a result, or one that has none. A worker that hangs is replaced by one
 * that serves no link yet. `fds` is NULL but for ORDER_PREPARE, and `warnings` may be.
 */
int child_ask(struct child *child, struct order *order, const int *fds, struct warnings *warnings,
	      struct error *error);
void child_tell(struct child *child, struct order *order);

void children_tell_hostname(struct children *children);
