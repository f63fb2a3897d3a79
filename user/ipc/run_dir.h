/* SPDX-License-Identifier: MIT */
/*
 * The run directory. A file's name starts with its network namespace's cookie, and goes on with a
 * link's index, or with 's' and a set's number.
 *
 * There is no pid file. Who is running is told by locks, which the kernel drops with their holder.
 * They are POSIX locks, so a process must not open again a file that it has locked.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/un.h>

#include "base/error.h"

#define RUN_DIRECTORY "/run/nixdp"

/* How the last reload of a link or of a set ended. Their files keep it. */
struct reload_result {
	int64_t time;    /* in seconds since the epoch; 0 if there has been none */
	char error[512]; /* empty after a success */
};

/* Of one that ends now. `failure` may be NULL. */
struct reload_result reload_result(const struct error *failure);

/* It must be this process's user's, since whoever can write to it is believed. */
int run_directory_make(struct error *error);

/* Of the calling process's namespace, or 0 on failure. */
uint64_t run_cookie(struct error *error);

/* `kind` is "" for a link. Any path is held as a socket's. */
struct sockaddr_un run_path(uint64_t cookie, const char *kind, int number, const char *suffix);

/* The numbers of this namespace's files of that kind and suffix, sorted, from grow(). */
int run_list(const char *kind, const char *suffix, int **numbers, size_t *count,
	     struct error *error);

/* Whether any link or set of this namespace has files, or that can't be told. */
bool run_has_users(void);

/* Describes the failure in errno. */
int run_cannot_use(const char *path, struct error *error);

/* Whether errno says that no file can be made there. That must not keep nixdp from stopping. */
bool run_has_no_room(void);

/* Opens it with `flags`. A new file is its owner's alone. */
int run_open(const struct sockaddr_un *path, int flags);

/* Whether the file has been deleted since it was opened. */
bool run_is_deleted(int fd);

/*
 * A lock is one byte of a file. One on a file that its last holder deleted does not count as taken.
 * A read-only descriptor gets a shared one, which others see, and which keeps out all who can
 * write.
 */
bool lock_try(int fd, int lock);
void lock_release(int fd, int lock);

/* Another process that holds the lock: 0 if none does, -1 if its pid can't be seen from here. */
pid_t lock_holder(int fd, int lock);

/* Whether another process holds any lock on the file. */
bool lock_any_held(int fd);
