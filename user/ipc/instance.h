/* SPDX-License-Identifier: MIT */
/*
 * The run-time files of one attached interface, named by network namespace and link index.
 *
 * There is no pid file. Who is running is told by locks on the state file, which the kernel drops
 * with their holder. They are POSIX locks, so a process must open an instance only once.
 */
#pragma once

#include <sys/types.h>
#include <sys/un.h>

#include "fastpath/position.h"
#include "ipc/state.h"

#define RUNTIME_DIRECTORY "/run/nixdp"

enum instance_lock {
	LOCK_CHANGE,     /* held while attaching, reloading or detaching */
	LOCK_SUPERVISOR, /* held by the supervisor in charge */
	LOCK_STARTING,   /* held by a worker for as long as it could still attach a program */
};

enum instance_file {
	FILE_STATE,
	FILE_CONTROL,   /* the supervisor's socket */
	FILE_INFO,      /* the worker's socket */
	FILE_FOOTPRINT, /* see fastpath/footprint.h */
	FILE_COUNT,
};

struct instance {
	int link;
	int fd;
	struct state *state; /* NULL if nothing is attached */
	struct sockaddr_un files[FILE_COUNT];
};

/* For looking. It succeeds, with no state, if the link is not attached. */
int instance_open(struct instance *instance, int link, struct error *error);

/* For changing: waits for LOCK_CHANGE, and returns with it held. */
int instance_acquire(struct instance *instance, int link, struct error *error);

/* Gives an acquired instance that has no state a new one. */
int instance_create_state(struct instance *instance, struct error *error);

/* Valid for as long as the instance is. */
struct hooks instance_hooks(const struct instance *instance);

/* Deletes the files. Needs LOCK_CHANGE. */
void instance_remove(const struct instance *instance);
void instance_close(struct instance *instance);

bool instance_try_lock(const struct instance *instance, enum instance_lock lock);
void instance_unlock(const struct instance *instance, enum instance_lock lock);

/* Another process that holds the lock: 0 if none does, -1 if its pid can't be seen from here. */
pid_t instance_holder(const struct instance *instance, enum instance_lock lock);

/* The indexes of this namespace's links that have a state file, sorted, from grow(). */
int instance_list(int **links, size_t *count, struct error *error);
