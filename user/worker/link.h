/* SPDX-License-Identifier: MIT */
/* The state that the worker's modules share. worker.c makes it, and frees it. */
#pragma once

#include "fastpath/limiter.h"
#include "ipc/control.h"
#include "ipc/link_files.h"
#include "worker/publisher.h"

/*
 * Whether queries still pass the fast path. At the tc hook, any program or filter before ours can
 * send a frame straight to the stack, and only the traffic shows it. Zero suspects nothing.
 */
struct bypass {
	bool suspected; /* as of the last bypass_check() */
	bool watching;
	uint64_t seen;       /* queries, by the fast path */
	uint64_t settled_ms; /* by then, all of those have been read from the socket */
	bool arrived;        /* a later one has been */
};

/* One link, under one profile and one program. A change of either makes another. */
struct worker_link {
	struct schedule *schedule;
	struct model model;
	const struct link_facts *facts;
	struct state *state;
	struct raw_sockets sockets;
	int listener; /* until `info` has it */
	bool new_entry;
	struct limiter limiter;
	void *private_limiter; /* its memory, if there is no program */
	uint64_t started_ms;

	struct publisher publisher;
	struct bypass bypass;
	struct info *info;
	struct responder *responder; /* NULL until the commit, and while it awaits settings */

	uint64_t hook_checked_as_of; /* by watcher_stack_changes() */
	uint64_t stack_changes;      /* as of the last search for foreign VLANs */
	bool searching;              /* the supervisor has yet to answer */
};
