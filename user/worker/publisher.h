/* SPDX-License-Identifier: MIT */
/* Keeps the fast path's tables in step with the model, and its lease alive while they are. */
#pragma once

#include "base/loop.h"
#include "fastpath/tables.h"
#include "worker/model.h"

enum {
	ANYCAST_MAX = 16,
};

/* When a worker's publishers write. They share its processor, and each wait for the kernel. */
struct schedule {
	struct host_state *host;
	int ring; /* for maps_set_ring(), or -1 while no link has a program */
	LIST_HEAD(, publisher) publishers;
	struct event *timer;
	uint64_t as_of; /* the host's changes, when it last ran */
	uint64_t next_run_ms;
	uint64_t waits;
	uint64_t waited_ms;
};

void schedule_open(struct schedule *schedule, struct host_state *host, struct event_base *loop);

/* Updates the state of the host. A run of changes is published as one. */
void schedule_catch_up(struct schedule *schedule);

/* For others to read. While it is zero, all the functions below but the first do nothing. */
struct publisher {
	struct model *model;
	struct maps *maps;
	enum mode mode;
	struct tables_usage usage;
	const char *pause; /* why the program passes everything up, or NULL */

	struct schedule *schedule;
	LIST_ENTRY(publisher) others;
	uint64_t as_of; /* the host's changes, as of the last tables; 0 if they are due anyway */
	uint64_t idle_after; /* so many waits, nothing reads the idle half */
	uint32_t mtu;        /* as of the last tables */
	struct address anycast[ANYCAST_MAX];
	size_t anycast_count;
	uint64_t anycast_expires_ms;
};

/* Publishes the first tables. `running` says that the program is attached already. */
void publisher_open(struct publisher *publisher, struct schedule *schedule, struct model *model,
		    struct maps *maps, enum mode mode, bool running);
void publisher_close(struct publisher *publisher);

/* Publishes now what is due. */
void publisher_flush(struct publisher *publisher);

/* Schedules a pause, or its end, for causes that netlink does not announce. */
void publisher_review(struct publisher *publisher);

/* Call this well within each lease. */
void publisher_tick(struct publisher *publisher);

/* Tells the program for a while that an address is ours, so that it can shed a flood to it. */
void publisher_note_anycast(struct publisher *publisher, const struct address *address);
