/* SPDX-License-Identifier: MIT */
/* All that a supervisor holds for a link that it serves, and what its links have in common. */
#pragma once

#include "fastpath/program.h"
#include "host/groups.h"
#include "host/watcher.h"
#include "ipc/client.h"
#include "supervisor/profile.h"
#include "supervisor/workers.h"

/* Root believes no worker, so it reads the state of the host for itself. */
struct common {
	struct event_base *loop;
	struct profiles profiles;
	struct workers workers;
	struct hostname hostname;
	int set;                         /* the number of its set file */
	size_t link_count;               /* that it serves or is about to */
	LIST_HEAD(, served_link) served; /* with one that is being attached */

	struct watcher *watcher; /* of links alone */
	struct inventory links;
	uint64_t link_changes;
	bool stale; /* `links` can't be trusted for now */

	struct hidden_links hidden;
	uint64_t hidden_as_of; /* by watcher_rebuilds() */
	bool excludes;         /* its selector leaves links out by their names */

	struct inventory host;
	uint64_t host_as_of_ms;
};

int common_open(struct common *common, const struct flags *flags, struct error *error);

/* Brings `links` up to date. */
void common_read_links(struct common *common);

/*
 * The links with their addresses, which only sizing maps needs. Unless `fresh`, a recent copy
 * will do if it has `link`. NULL on failure.
 */
const struct inventory *common_host(struct common *common, int link, bool fresh,
				    struct error *error);

/* Frees that, and gives the system back what loading programs has left in the heap. */
void common_trim(struct common *common);

/* Work that waits for LOCK_CHANGE, most urgent first. */
enum task {
	TASK_DETACH,
	TASK_RELOAD,
	TASK_RENAME, /* its names have changed, or it is first up under this one */
	TASK_REPLAN, /* `auto` would now choose another mode, or the link has been away */
	TASK_RESYNC, /* events were lost, so anything of ours may be gone */
	TASK_GROW, /* its maps are too small, or the other tc links have moved to another program */
	TASK_NEW_WORKER, /* its worker has been replaced */
	TASK_FIX_HOOK,   /* its program has been removed, or is no longer the last at the tc hook */
	TASK_COUNT,
};

struct served_link {
	struct common *common;
	LIST_ENTRY(served_link) others;
	struct link link;          /* as last seen */
	uint64_t generation;       /* by watcher_generation() */
	uint64_t missing_since_ms; /* or 0 */
	bool named;
	bool fresh; /* it was not attached before */
	uint64_t started_ms;

	struct link_files files;
	int sign; /* by strays_keep_out() */
	int control_listener;
	int info_listener;
	struct raw_sockets sockets; /* open throughout, so no query is lost */
	int counters;               /* the map that the record names, or -1 */
	struct profile *profile;
	uint64_t names; /* by link_names_hash(): the profile is for these, or has failed for them */
	uint64_t names_read;     /* as of the last served_get_profile() */
	struct program *program; /* or NULL */
	uint32_t entry;          /* in that */
	struct worker_process *worker;
	uint64_t worker_number; /* of the process that it was handed to */
	const struct link_facts *facts;
	bool inactive;       /* as of the last handover */
	uint32_t dispatcher; /* the id of the last one that was found to hold the program */
	bool split_headers;  /* the driver was found to keep headers from XDP */

	struct groups *own_groups;
	struct groups *proxy_groups; /* they take seconds to join by the thousand */
	bool proxy_groups_due;
	unsigned int ipv6_resets;
	uint64_t verify_groups_until_ms;

	bool tasks[TASK_COUNT];
	struct event *requests;
	int *reloaders; /* connections that wait for TASK_RELOAD */
	size_t reloader_count;
	bool events[WORKER_MESSAGE]; /* not yet looked into */
	uint64_t next_events_ms;
	uint64_t mode_checked_as_of; /* by watcher_stack_changes() */
	uint64_t next_mode_check_ms;
};

/* Takes over files from link_files_acquire(). Nothing is served until handover(). */
struct served_link *served_new(struct common *common, const struct link *link,
			       const struct link_files *files, bool named);

/* Lets go of all that it holds, the locks first. The program and the files stay. */
void served_free(struct served_link *served);

/* Makes the worker stop serving it. */
void served_release(struct served_link *served);

/* Removes the program for the holder of LOCK_WANTED, unless that has adopted it. */
void served_yield(const struct served_link *served);

/* Removes the program, and then the files. Needs LOCK_CHANGE. */
int served_remove(struct served_link *served, struct error *error);

/* As link_files_save_counts(). */
void served_save_counts(const struct served_link *served);

/* Answers REQUEST_PROGRAM, and closes the connection. */
void served_lend_program(const struct served_link *served, int client);

/* Valid for as long as `served` is. */
struct link_names served_names(const struct served_link *served);

/* Its settings by the last reading of the configuration, or NULL. */
struct profile *served_get_profile(struct served_link *served, struct error *error);

/* A request with facts. The worker will answer only under `names`, if any others could matter. */
struct worker_request served_request(const struct served_link *served,
				     enum worker_request_kind kind, const struct link_facts *facts,
				     uint64_t names);

/* Replaces its facts, here and in the worker. */
void served_tell_facts(struct served_link *served, const struct link_facts *facts, bool searched);

/* With `failure`, or else with the other two. */
void served_answer_reloaders(struct served_link *served, const struct error *failure,
			     const struct warnings *warnings, const struct notes *notes);

/* These keep the link in the groups of the host's names and of the proxy's, and out of others. */
void served_join_groups(struct served_link *served, struct error *failure);
int served_join_proxy_groups(struct served_link *served, const struct profile *profile,
			     struct error *error);

/* After the links have changed, and twice a second. `renamed` is about the host. */
void served_update_groups(struct served_link *served, bool renamed);

/* Asks the kernel, and joins again if it has forgotten a group with no event. */
void served_verify_groups(struct served_link *served);
