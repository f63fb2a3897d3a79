/* SPDX-License-Identifier: MIT */
/* The run-time files of one attached link. Its locks are on the state file. */
#pragma once

#include "config/link_names.h"
#include "fastpath/position.h"
#include "ipc/run_file.h"
#include "ipc/state.h"

enum instance_lock {
	LOCK_CHANGE,     /* held while attaching, reloading or detaching */
	LOCK_SUPERVISOR, /* held by the supervisor in charge */
	LOCK_STARTING,   /* held by a worker of format 1 while it could still attach a program */
	LOCK_WANTED,     /* held by the sender of SIGUSR1, on the link that is to be given up */
	LOCK_ADOPTED,    /* held with it by one who goes on using the attached program */
};

enum instance_file {
	FILE_STATE,
	FILE_CONTROL,   /* the supervisor's socket */
	FILE_INFO,      /* the worker's socket */
	FILE_FOOTPRINT, /* see fastpath/footprint.h */
	FILE_RECORD,
	FILE_COUNT,
};

enum {
	RECORD_FORMAT = 2,
	INSTANCE_BUSY = 1,
};

/* All that root must remember. No worker can reach it. Fields may be added at its end. */
struct record {
	uint32_t format;
	char boot_id[BOOT_ID_SIZE];
	uint64_t link_serial;  /* by link_serial() */
	uint32_t counters_map; /* the id of XDP's counters, or 0 */
	int32_t set;           /* the number of the supervisor's set */
	int32_t supervisor_pid;
	int32_t worker_pid;
	uint32_t by_pattern; /* and not by name */
	struct used_names used_names;
};

struct instance {
	int link;
	int fd; /* the state file */
	bool attached;
	struct record record; /* of an attachment in format 1 it has only that number */
	struct sockaddr_un files[FILE_COUNT];
};

/* For looking. It also succeeds if the link is not attached. */
int instance_open(struct instance *instance, int link, struct error *error);

/* The same, in another namespace. */
int instance_open_in(struct instance *instance, uint64_t cookie, int link, struct error *error);

/* For changing: both return with LOCK_CHANGE held. One waits for it, and one says INSTANCE_BUSY. */
int instance_acquire(struct instance *instance, int link, struct error *error);
int instance_try_acquire(struct instance *instance, int link, struct error *error);

/* These need LOCK_CHANGE. The first, for a link that is not attached, saves the record too. */
int instance_create(struct instance *instance, struct error *error);
int instance_save_record(struct instance *instance, struct error *error);
void instance_remove(const struct instance *instance);

void instance_close(struct instance *instance);

/* Reads what the files say now. */
void instance_refresh(struct instance *instance);

/* Valid for as long as the instance is. */
struct hooks instance_hooks(const struct instance *instance);

/* Whether a supervisor or a command other than this process is at work on it. */
bool instance_is_alive(const struct instance *instance);

struct glance {
	bool attached;
	bool served; /* it is attached, and another process is its supervisor */
	struct record record;
};

/* For a link on which this process holds no lock. All is zero if its files can't be read. */
struct glance instance_glance(int link);

/* A descriptor of XDP's counters, or -1 with errno set. */
int instance_open_counters(const struct instance *instance);

/* The indexes of this namespace's links that have a state file, sorted, from grow(). */
int instance_list(int **links, size_t *count, struct error *error);
