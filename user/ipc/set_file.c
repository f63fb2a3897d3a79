// SPDX-License-Identifier: MIT
#include "ipc/set_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "ipc/hidden_files.h"
#include "ipc/timeout.h"
#include "ipc/totals.h"

#define KIND "s"
#define SUFFIX "set"

/* This process's set, whose file it must not open again. */
static int own_number;

static struct set_file name_files(int number)
{
	uint64_t cookie = run_cookie(IGNORE_ERROR);

	return (struct set_file){
		.number = number,
		.fd = -1,
		.path = run_path(cookie, KIND, number, SUFFIX),
		.control = run_path(cookie, KIND, number, "control"),
		.unserved = run_path(cookie, KIND, number, "unserved"),
		.reload_path = run_path(cookie, KIND, number, "reload"),
	};
}

struct sockaddr_un set_file_path(int number)
{
	return name_files(number).path;
}

/* No set has the number 0, so its file is for this. */
int set_files_lock(struct error *error)
{
	struct timeout timeout = timeout_start(TIMEOUT_FULL, 0);
	struct sockaddr_un path = set_file_path(0);
	int result = 0;

	if (!run_cookie(error) || run_directory_make(error))
		return -1;
	while (!result) {
		int fd = run_open(&path, O_RDWR | O_CREAT);

		if (fd < 0)
			return run_cannot_use(path.sun_path, error);
		if (lock_try(fd, LOCK_SET))
			return fd;
		result = timeout_await_lock(&timeout, fd, LOCK_SET, error);
		close(fd);
	}
	errno = EBUSY;
	return -1;
}

void set_files_unlock(int lock)
{
	struct sockaddr_un path = set_file_path(0);

	if (lock < 0)
		return;
	/* If it has been deleted, the name may be another holder's by now. */
	if (!run_is_deleted(lock))
		unlink(path.sun_path);
	close(lock);
}

/* Each item is its kind and its word, with a NUL after it. An empty one ends the list. */
int set_file_save(const struct set_file *set, const struct selector *selector, struct error *error)
{
	size_t size = 1;
	char *text, *end;
	bool written;

	for (size_t i = 0; i < selector->count; i++)
		size += strlen(selector->items[i].word) + 2;
	end = text = allocate(size, 1);
	for (size_t i = 0; i < selector->count; i++) {
		*end++ = (char)selector->items[i].kind;
		end = stpcpy(end, selector->items[i].word) + 1;
	}
	written = pwrite(set->fd, text, size, 0) == (ssize_t)size;
	free(text);
	return written ? 0 : run_cannot_use(set->path.sun_path, error);
}

static void read_selector(struct set_file *set)
{
	struct stat file;
	size_t size = fstat(set->fd, &file) ? 0 : (size_t)file.st_size;
	char *text = allocate(size + 2, 1);

	if (pread(set->fd, text, size, 0) > 0)
		for (const char *at = text; *at; at += strlen(at) + 1)
			selector_add(&set->selector, (enum selector_kind)at[0], at + 1);
	free(text);
}

/* Returns whether the set had no supervisor, and has this process now. */
static bool take(struct set_file *set, int flags)
{
	set->fd = run_open(&set->path, flags);
	if (set->fd >= 0 && lock_try(set->fd, LOCK_SET))
		return true;
	close_if_open(set->fd);
	set->fd = -1;
	return false;
}

int set_file_create(struct set_file *set, const struct selector *selector, struct error *error)
{
	size_t count;
	int *numbers, last;

	if (run_list(KIND, SUFFIX, &numbers, &count, error))
		return -1;
	/* So that the files of two sets in a row are not mistaken for each other. */
	last = MAX(count ? numbers[count - 1] : 0, getpid() - 1);
	free(numbers);
	/* A sweep may take the file for a dead one's before it is locked. errno is 0 then. */
	do {
		*set = name_files(++last);
		errno = 0;
	} while (!take(set, O_RDWR | O_CREAT) && (!errno || errno == EAGAIN));
	if (set->fd < 0)
		return run_cannot_use(set->path.sun_path, error);
	own_number = set->number;
	lock_try(set->fd, LOCK_BUSY);
	return set_file_save(set, selector, error);
}

void set_file_save_unserved(const struct set_file *set, const char *lines)
{
	int fd = *lines ? run_open(&set->unserved, O_WRONLY | O_CREAT | O_TRUNC) : -1;

	if (fd < 0 || write(fd, lines, strlen(lines)) < 0)
		unlink(set->unserved.sun_path);
	close_if_open(fd);
}

/* It is written in place, so that a reader never finds it empty. */
void set_file_save_reload(struct set_file *set, const struct error *failure)
{
	int fd = set->fd < 0 ? -1 : run_open(&set->reload_path, O_WRONLY | O_CREAT);

	set->reload = reload_result(failure);
	if (fd >= 0 && write(fd, &set->reload, sizeof(set->reload)) < 0)
		unlink(set->reload_path.sun_path);
	close_if_open(fd);
}

static void read_reload(struct set_file *set)
{
	int fd = run_open(&set->reload_path, O_RDONLY);

	if (fd >= 0 && read(fd, &set->reload, sizeof(set->reload)) != sizeof(set->reload))
		set->reload = (struct reload_result){0};
	close_if_open(fd);
}

void set_file_remove(struct set_file *set)
{
	if (set->fd < 0)
		return;
	unlink(set->unserved.sun_path);
	unlink(set->reload_path.sun_path);
	unlink(set->control.sun_path);
	unlink(set->path.sun_path);
	close(set->fd);
	set->fd = -1;
	set_files_sweep_shared(false);
}

void set_files_sweep_shared(bool for_good)
{
	if (run_has_users())
		return;
	hidden_files_sweep(for_good);
	totals_forget();
}

int set_files_list(struct set_file **sets, size_t *count, struct error *error)
{
	size_t found;
	int *numbers;
	int result = run_list(KIND, SUFFIX, &numbers, &found, error);

	*sets = allocate(found, sizeof(**sets));
	*count = 0;
	for (size_t i = 0; i < found; i++) {
		struct set_file set = name_files(numbers[i]);

		if (set.number && set.number != own_number)
			set.fd = run_open(&set.path, O_RDONLY);
		if (set.fd >= 0 && lock_holder(set.fd, LOCK_SET)) {
			read_selector(&set);
			read_reload(&set);
			(*sets)[(*count)++] = set;
		} else if (set.fd >= 0) {
			close(set.fd);
		}
	}
	free(numbers);
	return result;
}

void set_files_free(struct set_file *sets, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		selector_free(&sets[i].selector);
		close(sets[i].fd);
	}
	free(sets);
}

pid_t set_holder(int number, enum set_lock lock)
{
	struct set_file set = name_files(number);
	pid_t holder = 0;

	set.fd = number && number != own_number ? run_open(&set.path, O_RDONLY) : -1;
	if (set.fd >= 0) {
		holder = lock_holder(set.fd, (int)lock);
		close(set.fd);
	}
	return holder;
}

void set_files_sweep(void)
{
	size_t count;
	int *numbers;

	run_list(KIND, SUFFIX, &numbers, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count; i++) {
		struct set_file set = name_files(numbers[i]);

		if (take(&set, O_RDWR))
			set_file_remove(&set);
	}
	free(numbers);
}
