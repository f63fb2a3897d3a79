/* SPDX-License-Identifier: MIT */
/*
 * The supervisor: the one process of a set of links that stays root. It never reads a packet.
 * SIGTERM and SIGINT detach all, SIGHUP reloads all, and SIGUSR1 makes it give up each link on
 * which another process holds LOCK_WANTED.
 */
#pragma once

#include "supervisor/set.h"

/* Takes over the selector. There is one in a process, and it lasts as long. NULL on failure. */
struct set *supervisor_open(const struct flags *flags, struct selector *selector,
			    struct error *error);

/* Creates the set's files, and takes over the signals. Needs set_files_lock(). */
int supervisor_register(struct error *error);

/* Starts to take requests about a link that the set has begun to serve. */
void supervisor_watch(struct served_link *served);

/* Whether a worker that had links has ended, which is logged, and ends the supervisor. */
bool supervisor_has_lost_worker(void);

/*
 * Runs until no link is left that is to be detached, or to move to another program or worker, and
 * every worker has answered.
 */
void supervisor_settle(void);

/* The same, and lets others know that it is no longer at work. */
void supervisor_finish_start(void);

/* Whether there is nothing more to do, which also removes the set's files. */
bool supervisor_is_done(void);

/* Whether SIGTERM or SIGINT has come. */
bool supervisor_is_told_to_stop(void);

/* Returns the exit status. */
int supervisor_run(void);
