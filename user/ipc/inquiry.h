/* SPDX-License-Identifier: MIT */
/* What a command can learn of a link from its worker and its counters. */
#pragma once

#include "ipc/client.h"
#include "ipc/report.h"
#include "rules/inventory.h"

enum hearing {
	HEARD,
	HEARD_NONSENSE,
	HEARD_NOTHING, /* from a control plane that is there */
	FOUND_DEAD,
	FOUND_DETACHED,
};

/* A connection to a worker. */
struct inquiry {
	int fd;
	char *buffer;
	size_t capacity, start, end; /* the bytes between the last two are unread */
};

/*
 * Sends a request, again and again while the worker is being replaced, and reads the first line of
 * the answer. Only after HEARD is there a report to release and an inquiry to close.
 */
enum hearing inquiry_open(struct inquiry *inquiry, struct link_files *files,
			  enum request_code request, json_t **report);
void inquiry_close(struct inquiry *inquiry);

/* Waits for a monitor's next line. HEARD_NOTHING means that the worker has hung up. */
enum hearing inquiry_next_event(struct inquiry *inquiry, json_t **report);

/*
 * One element of `nixdp status --json`, also for an instance that can't speak for itself. NULL if
 * it has been detached meanwhile.
 */
json_t *inquiry_status(struct link_files *files, const struct link *link);

/* XDP's counters are zero if no program has counted anything. */
int inquiry_counters(const struct link_files *files, struct ni_counters *xdp,
		     struct ni_counters *control, struct error *error);
