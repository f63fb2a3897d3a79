/* SPDX-License-Identifier: MIT */
/*
 * The run-time files of one supervisor's set of links. They tell others which links it will take,
 * and let commands reach it while it has none. A set that started later has a higher number.
 */
#pragma once

#include "config/selector.h"
#include "ipc/run_dir.h"

enum set_lock {
	LOCK_SET,  /* held by the supervisor */
	LOCK_BUSY, /* also held while it is at work, so that nobody takes it for hung */
};

struct set_file {
	int number;
	int fd;
	struct selector selector;    /* read by set_files_list() */
	struct reload_result reload; /* of the files that a new link would get */
	struct sockaddr_un path;
	struct sockaddr_un control;
	struct sockaddr_un reload_path;
	struct sockaddr_un unserved; /* "INDEX CAUSE" for each link that it failed on */
};

/*
 * Supervisors of one namespace start one at a time, or two could each wait for the other to give up
 * a link. A detach of many links takes this lock too, or it might get half of a new set. Returns a
 * descriptor for set_files_unlock(), or -1 with errno set.
 */
int set_files_lock(struct error *error);
void set_files_unlock(int lock);

struct sockaddr_un set_file_path(int number);

/* Needs set_files_lock(). Returns with both locks held. */
int set_file_create(struct set_file *set, const struct selector *selector, struct error *error);
int set_file_save(const struct set_file *set, const struct selector *selector, struct error *error);
void set_file_save_unserved(const struct set_file *set, const char *lines);
void set_file_save_reload(struct set_file *set, const struct error *failure);
void set_file_remove(struct set_file *set);

/* This namespace's sets that have another process for their supervisor, oldest first. */
int set_files_list(struct set_file **sets, size_t *count, struct error *error);
void set_files_free(struct set_file *sets, size_t count);

/* Another process that holds that lock of a set, as lock_holder() tells it. */
pid_t set_holder(int number, enum set_lock lock);

/* Removes what dead supervisors have left. The caller has no set, and not set_files_lock(). */
void set_files_sweep(void);

/* Removes the files that all links and sets share, if none is left. `detach` does it for good. */
void set_files_sweep_shared(bool for_good);
