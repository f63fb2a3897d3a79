/* SPDX-License-Identifier: MIT */
/* The run-time files of one attached link. Its locks are on the state file. */
#pragma once

#include "config/link_names.h"
#include "fastpath/ids.h"
#include "fastpath/mode.h"
#include "ipc/run_dir.h"
#include "ni_maps.h"
#include "wire/address.h"

enum {
	FIRST_OUTCOME_COUNT = 17, /* that formats 1 and 2 started with */
	DELAY_QUEUE_SLOTS = 1024,
	DELAY_QUEUE_SLOTS_PER_SOURCE = 256,
	BOOT_ID_SIZE = 36,
	STATE_SIZE_MIN = 336880,
	STATE_SIZE = STATE_SIZE_MIN +
		     sizeof(__u64[NI_KIND_COUNT]) * (NI_OUTCOME_ROOM - FIRST_OUTCOME_COUNT),
	RECORD_FORMAT = 3,
	LINK_BUSY = 1, /* in place of 0 or -1 */
};

struct delayed_query {
	uint64_t due_ms;
	struct address source;
	struct address destination;
	uint32_t size;
	uint8_t message[NI_EVENT_MESSAGE_MAX]; /* only a NOOP can be longer; its Data is unused */
};

/* It keeps the query and not the reply, so that a reply tells the truth as of when it leaves. */
struct delay_queue {
	uint32_t count;
	struct delayed_query slots[DELAY_QUEUE_SLOTS]; /* in no order */
};

/*
 * The state file: what a worker counts and queues, kept for as long as the link is attached. The
 * worker can write all of it, so root takes nothing from it but numbers to print. A later release
 * must take over a live attachment, so a change to this layout needs a new RECORD_FORMAT and a
 * conversion. The spare counters are at its end, where formats 1 and 2 had none.
 */
struct state {
	/* Format 1 had no record, and kept these here. Nothing writes them. */
	struct format_1_header {
		uint32_t format;
		uint32_t counters_map;
		char boot_id[BOOT_ID_SIZE];
	} format_1;
	__u64 counters[NI_KIND_COUNT][FIRST_OUTCOME_COUNT] __attribute__((aligned(8)));
	struct delay_queue queue; /* the file has a hole where no slot is in use */
	__u64 later_counters[][NI_KIND_COUNT] __attribute__((aligned(8)));
};

_Static_assert(sizeof(struct state) == STATE_SIZE_MIN, "the state file's format has changed");

/* One of the control plane's counters, in a state file that is mapped with STATE_SIZE. */
static inline __u64 *state_counter(struct state *state, enum ni_kind kind, unsigned int outcome)
{
	return outcome < FIRST_OUTCOME_COUNT
		       ? &state->counters[kind][outcome]
		       : &state->later_counters[outcome - FIRST_OUTCOME_COUNT][kind];
}

enum link_lock {
	LOCK_CHANGE,     /* held while attaching, reloading or detaching */
	LOCK_SUPERVISOR, /* held by the supervisor in charge */
	LOCK_STARTING,   /* held by a worker of format 1 while it could still attach a program */
	LOCK_WANTED,     /* held by the sender of SIGUSR1, on the link that is to be given up */
	LOCK_ADOPTED,    /* held with it by one who goes on using the attached program */
};

enum link_file {
	FILE_STATE,
	FILE_CONTROL,  /* the supervisor's socket */
	FILE_INFO,     /* the worker's socket */
	FILE_UNDO_LOG, /* see fastpath/undo_log.h */
	FILE_RECORD,
	FILE_COUNT,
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
	uint32_t counters_entry;     /* the link's key in that map; since format 3 */
	char name[IF_NAMESIZE];      /* that it is served under; likewise */
	struct reload_result reload; /* likewise */
};

struct link_files {
	int link;
	int fd; /* the state file */
	bool attached;
	struct record record; /* of an attachment in format 1 it has only that number */
	struct sockaddr_un paths[FILE_COUNT];
	struct kept_ids *borrowed; /* the program, by link_files_open_counters() */
};

struct sockaddr_un link_files_state_path(uint64_t cookie, int link);

/* For looking. It also succeeds if the link is not attached. */
int link_files_open(struct link_files *files, int link, struct error *error);

/* The same, in another namespace. */
int link_files_open_in(struct link_files *files, uint64_t cookie, int link, struct error *error);

/*
 * For changing: both return with LOCK_CHANGE held, or -1 with errno set. One waits for it, and
 * kills a holder that hangs. The other says LINK_BUSY.
 */
int link_files_acquire(struct link_files *files, int link, struct error *error);
int link_files_try_acquire(struct link_files *files, int link, struct error *error);

/* These need LOCK_CHANGE. The first, for a link that is not attached, saves the record too. */
int link_files_create(struct link_files *files, struct error *error);
int link_files_save_record(struct link_files *files, struct error *error);
void link_files_remove(const struct link_files *files);

void link_files_close(struct link_files *files);

/* Reads what the files say now. */
void link_files_refresh(struct link_files *files);

/* Valid for as long as `files` is. */
struct hooks link_files_hooks(const struct link_files *files);

/* Whether a supervisor or a command other than this process is at work on it. */
bool link_files_is_alive(const struct link_files *files);

struct link_peek {
	bool attached;
	bool served; /* it is attached, and another process is its supervisor */
	struct record record;
};

/* For a link on which this process holds no lock. All is zero if its files can't be read. */
struct link_peek link_files_peek(int link);

/* Whether the counters that the files name still exist, as they do while a program does. */
bool link_files_may_have_program(const struct link_files *files);

/*
 * A descriptor of XDP's counters, or -1 with errno set. One who can't open them by their id borrows
 * the program from its supervisor, until the files are closed.
 */
int link_files_open_counters(struct link_files *files);

/*
 * Saves the record, and adds to the counts that it carries over from earlier maps what `now` has
 * over `before`. No reader sees one change without the other. Needs LOCK_CHANGE.
 */
int link_files_carry_counters(struct link_files *files, struct ni_counters *before,
			      struct ni_counters *now, struct error *error);

/* For the supervisor: notes what `map` has counted so far, for when it can't be read any more. */
void link_files_save_counts(const struct link_files *files, int map);

/* Then this saves the record, and carries those counts over. Needs LOCK_CHANGE. */
int link_files_carry_saved_counts(struct link_files *files, struct error *error);

/* XDP's counters are zero if no program has counted anything. */
int link_files_read_counters(struct link_files *files, struct ni_counters *xdp,
			     struct ni_counters *control, struct error *error);

/* The indexes of this namespace's links that have a state file, sorted, from grow(). */
int link_files_list(int **links, size_t *count, struct error *error);
