/* SPDX-License-Identifier: MIT */
/* All that a supervisor holds for one link. */
#pragma once

#include "fastpath/program.h"
#include "host/groups.h"
#include "ipc/client.h"
#include "supervisor/common.h"

/* Work that waits for LOCK_CHANGE, most urgent first. */
enum chore {
	CHORE_DETACH,
	CHORE_RELOAD,
	CHORE_RENAME, /* a pattern took it, and it has a new name, or is first up under this one */
	CHORE_REPLAN, /* `auto` would now choose another mode, or the link has been away */
	CHORE_RESYNC, /* news was lost, so the kernel may have dropped anything of ours */
	CHORE_GROW,
	CHORE_HAND_AGAIN, /* its worker has been replaced */
	CHORE_TEND, /* its program has been removed, or is no longer the last at the tc hook */
	CHORE_COUNT,
};

struct service {
	struct common *common;
	struct link link;          /* as last seen */
	uint64_t generation;       /* by watcher_generation() */
	uint64_t missing_since_ms; /* or 0 */
	bool named;
	bool fresh; /* it was not attached before */
	uint64_t started_ms;

	struct link_files files;
	int control_listener;
	int info_listener;
	struct raw_sockets sockets; /* open throughout, so no query is lost */
	int counters;               /* keeps XDP's counters alive between programs */
	struct profile *profile;
	struct program *program; /* or NULL */
	struct child *worker;
	uint64_t worker_number; /* of the process that it was handed to */
	struct link_facts facts;
	bool inactive;       /* as of the last handover */
	uint32_t dispatcher; /* the id of the last one that was found to hold the program */
	bool split_headers;  /* XDP was found blind here for that reason */

	struct groups *own_groups;
	struct groups *proxy_groups; /* they take seconds to join by the thousand */
	bool proxy_groups_due;
	unsigned int ipv6_resets;
	uint64_t verify_groups_until_ms;

	bool chores[CHORE_COUNT];
	struct event *requests;
	int *reloaders; /* connections that wait for CHORE_RELOAD */
	size_t reloader_count;
	bool news[NEWS_MESSAGE]; /* not yet looked into */
	uint64_t next_news_ms;
	uint64_t judged_as_of; /* by watcher_stack_changes(), when native XDP was last found fit */
	uint64_t next_judgement_ms;
};

/* Takes over an acquired instance. Nothing is served until handover(). */
struct service *service_new(struct common *common, const struct link *link,
			    const struct link_files *files, bool named);

/* Lets go of all that it holds, the locks first. The program and the files stay. */
void service_free(struct service *service);

/* Makes the worker stop serving it. */
void service_release(struct service *service);

/* Removes the program for the holder of LOCK_WANTED, unless that has adopted it. */
void service_make_way(const struct service *service);

/* Removes the program, and then the files. Needs LOCK_CHANGE. */
int service_remove(struct service *service, struct error *error);

/* Valid for as long as the service is. */
struct link_names service_names(const struct service *service);

/* Its settings by the last reading of the configuration, or NULL. */
struct profile *service_get_profile(const struct service *service, struct error *error);

void service_tell_facts(const struct service *service, bool searched);

/* With `failure`, or else with the other two. */
void service_answer_reloaders(struct service *service, const struct error *failure,
			      const struct warnings *warnings, const struct notes *notes);
