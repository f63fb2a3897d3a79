/* SPDX-License-Identifier: MIT */
/* What another process can do with an instance. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "ipc/control.h"
#include "rules/inventory.h"

/* Fails if the supervisor runs where this process can't signal it. */
int client_check_reachable(const struct instance *instance, struct error *error);

/* Makes the supervisor, if there is one, give up the instance. Needs LOCK_CHANGE. */
int client_retire(const struct instance *instance, bool await_exit, struct error *error);

/* Stops the instance, and removes its program and files, in whatever state it was left. */
int client_detach(int link, struct error *error);

/* Removes the files of dead instances whose links have since been deleted. */
void client_sweep(void);

/* Whether the instance has been detached since it was opened. */
bool client_was_detached(const struct instance *instance);

int client_reload(const struct instance *instance, struct error *error);

/*
 * Asks the worker, trying again while it is being replaced. Returns the first line of the answer,
 * or NULL. `stream`, unless NULL, then gets the open connection.
 */
json_t *client_ask(const struct instance *instance, enum request_code request, FILE **stream);

/* The next line, or NULL at the end or after a timeout. */
json_t *client_read(FILE *stream);

/* One element of `nixdp status --json`, also for an instance that can't speak for itself. */
json_t *client_status(const struct instance *instance, const struct link *link);

/* XDP's counters are zero if no program has counted anything. */
int client_counters(const struct instance *instance, struct ni_counters *xdp,
		    struct ni_counters *control, struct error *error);
