/* SPDX-License-Identifier: MIT */
/* Keeps the fast path's tables in step with the model, and its lease alive while they are. */
#pragma once

#include "base/loop.h"
#include "fastpath/tables.h"
#include "worker/model.h"

enum {
	ANYCAST_MAX = 16,
};

/* When a worker writes its programs' tables. They share its processor, and each wait for the
 * kernel. */
struct schedule {
	struct host_state *host;
	int ring; /* for maps_set_ring(), or -1 while no link has a program */
	LIST_HEAD(, worker_program) programs;
	struct event *timer;
	uint64_t as_of; /* the host's changes, when it last ran */
	uint64_t next_run_ms;
	uint64_t waits;
	uint64_t waited_ms;
};

void schedule_open(struct schedule *schedule, struct host_state *host, struct event_base *loop);

/* Updates the state of the host. A run of changes is published as one. */
void schedule_catch_up(struct schedule *schedule);

/* Call this well within each lease. It brings the views up to date. */
void schedule_tick(const struct schedule *schedule);

/* One link's part in a program, for others to read. While it is zero, only opening acts. */
struct publisher {
	struct model *model;
	struct maps *maps;
	struct ni_link *link;
	uint32_t entry;
	enum mode mode;
	const char *pause; /* why the program passes everything up, or NULL */

	struct worker_program *program;
	bool evicted;
	bool started; /* and not yet replaced */
	LIST_ENTRY(publisher) others;
	uint32_t mtu; /* as of the last tables */
	struct address anycast[ANYCAST_MAX];
	size_t anycast_count;
	uint64_t anycast_expires_ms;
};

/* Takes over the descriptors of the maps. It changes nothing that the program is using. */
int publisher_open(struct publisher *publisher, struct schedule *schedule, struct model *model,
		   const struct worker_request *request, const int fds[SHARED_COUNT],
		   struct error *error);

/* Publishes the link's first tables, in the place of any other publisher with its entry. */
void publisher_start(struct publisher *publisher);

/* An XDP program's lease is left to run, since another worker may be about to renew it. */
void publisher_close(struct publisher *publisher);

/* Whether the link's tables fit beside the others' in a shared program, or would once started. */
bool publisher_fits(struct publisher *publisher);

/* Of all links of its program. */
struct tables_usage publisher_usage(const struct publisher *publisher);

struct tables_coverage publisher_coverage(const struct publisher *publisher);

/* Someone has taken the program off the link, or it is back. Only the view shows that. */
void publisher_set_evicted(struct publisher *publisher, bool evicted);

/* Whether to ask for another program now, which is done only so often. */
bool publisher_may_ask(const struct publisher *publisher);

/* Publishes now what is due. */
void publisher_flush(struct publisher *publisher);

/* Schedules a pause, or its end, for causes that netlink does not announce. */
void publisher_review(struct publisher *publisher);

/* Call this well within each lease. */
void publisher_tick(struct publisher *publisher);

/* Tells the program for a while that an address is ours, so that it can shed a flood to it. */
void publisher_note_anycast(struct publisher *publisher, const struct address *address);
