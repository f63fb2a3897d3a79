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
	CHORE_RENAME, /* a pattern took it, and other sections may apply now */
	CHORE_REPLAN, /* `auto` would now choose another mode, or the link has been away */
	CHORE_GROW,
	CHORE_HAND_AGAIN, /* its worker has been replaced */
	CHORE_TEND,       /* its tc program is no longer last */
	CHORE_COUNT,
};

struct service {
	struct common *common;
	struct link link;              /* as last seen */
	char former_name[IF_NAMESIZE]; /* the one that it was first in use under, or empty */
	uint64_t birth;                /* by watcher_birth() */
	uint64_t missing_since_ms;     /* or 0 */
	bool named;
	bool fresh; /* it was not attached before */
	uint64_t started_ms;

	struct instance instance;
	int control_listener;
	int info_listener;
	struct raw_sockets sockets; /* open throughout, so no query is lost */
	int counters;               /* keeps XDP's counters alive between programs */
	struct profile *profile;
	struct program *program; /* or NULL */
	struct child *worker;
	uint64_t worker_number; /* of the process that it was handed to */
	struct link_facts facts;
	bool split_headers; /* XDP was found blind here for that reason */

	struct groups *own_groups;
	struct groups *proxy_groups; /* they take seconds to join by the thousand */
	bool proxy_groups_due;
	unsigned int ipv6_resets;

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
			    const struct instance *instance, bool named);

/* Lets go of all that it holds, the locks first. The program and the files stay. */
void service_free(struct service *service);

/* Makes the worker stop serving it. */
void service_release(struct service *service);

/* Removes the program for the holder of LOCK_WANTED, unless that has adopted it. */
void service_make_way(const struct service *service);

/* Removes the program, and then the files. Needs LOCK_CHANGE. */
int service_remove(struct service *service, struct error *error);

/* Its settings by the last reading of the configuration, or NULL. */
struct profile *service_get_profile(const struct service *service, struct error *error);

/* Joins the groups of the host's names and of the proxy's, and leaves others. */
void service_join_own_groups(struct service *service);
int service_join_proxy_groups(struct service *service, const struct profile *profile,
			      struct error *error);

void service_tell_facts(const struct service *service, bool searched);

/* `failure` may be NULL. */
void service_answer_reloaders(struct service *service, const struct error *failure);
