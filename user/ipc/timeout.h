/* SPDX-License-Identifier: MIT */
/*
 * How long to wait for another nixdp process, and how to end one that hangs. A lock says only that
 * its holder has begun some work. The wait goes on for as long as that holder also uses CPU time.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/error.h"

enum timeout_length {
	TIMEOUT_FULL,
	TIMEOUT_BRIEF, /* for a reading that is wanted at once, and on which nobody gets killed */
};

struct timeout {
	enum timeout_length length;
	pid_t awaited; /* as lock_holder() tells it */
	uint64_t started_ms;
	uint64_t started_cpu_ns; /* of `awaited` */
	uint64_t progress_ms;
	uint64_t cpu_ns; /* of whoever was last at work */
};

struct timeout timeout_start(enum timeout_length length, pid_t awaited);

/*
 * `busy` holds a lock that would explain the wait, or is 0. Once a process has let a wait run out,
 * further waits for it fail at once, until it runs again.
 */
bool timeout_has_time(struct timeout *timeout, pid_t busy);

/*
 * For one who has just failed to get a lock of the file `fd`: sleeps a moment, and kills a holder
 * that hangs. Fails if it is no use trying again.
 */
int timeout_await_lock(struct timeout *timeout, int fd, int lock, struct error *error);

/* A descriptor that stands for the lock's holder and no other process, or -1. */
int holder_open(int fd, int lock);

/* Returns once that process has ended, and says so. */
int holder_kill(int process, pid_t pid, struct error *error);
