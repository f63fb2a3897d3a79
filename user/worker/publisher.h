/* SPDX-License-Identifier: MIT */
/* Keeps the fast path's tables in step with the model, and its lease alive while they are. */
#pragma once

#include <event2/event.h>

#include "fastpath/tables.h"
#include "worker/model.h"

enum {
	ANYCAST_MAX = 16,
};

/* For others to read. With no program, all the functions below do nothing. */
struct publisher {
	struct model *model;
	struct program *program;
	enum mode mode;
	struct tables_usage usage;
	const char *pause; /* why the program passes everything up, or NULL */

	struct event *timer;
	bool behind;
	uint64_t rest_until_ms;
	uint32_t mtu; /* as of the last tables */
	struct address anycast[ANYCAST_MAX];
	size_t anycast_count;
	uint64_t anycast_expires_ms;
};

/* Publishes the first tables. The program is not attached yet. */
void publisher_open(struct publisher *publisher, struct model *model, struct program *program,
		    enum mode mode, struct event_base *events);
void publisher_close(struct publisher *publisher);

/* The model has changed. A run of changes is published as one. */
void publisher_schedule(struct publisher *publisher);

/* Publishes now what is scheduled. */
void publisher_flush(struct publisher *publisher);

/* Schedules a pause, or its end, for causes that netlink does not announce. */
void publisher_review(struct publisher *publisher);

/* Call this well within each lease. */
void publisher_tick(struct publisher *publisher);

/* Tells the program for a while that an address is ours, so that it can shed a flood to it. */
void publisher_note_anycast(struct publisher *publisher, const struct address *address);
