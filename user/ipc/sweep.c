// SPDX-License-Identifier: MIT
#include "ipc/sweep.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/hook.h"
#include "host/link.h"
#include "host/namespaces.h"
#include "ipc/client.h"
#include "ipc/link_files.h"
#include "ipc/strays.h"
#include "ipc/totals.h"

enum {
	/* The kernel frees a namespace and its programs a moment after its last user. */
	TEARDOWN_MS = 300,
	TEARDOWN_PAUSE_US = 10000,
};

static bool is_stale(const struct link_files *files)
{
	struct link link;

	if (link_by_index(&link, files->link, IGNORE_ERROR) == 0)
		return link_serials_differ(files->record.link_serial, link_serial(&link));
	/* A supervisor that runs will notice by itself. */
	return errno == ENODEV && !lock_holder(files->fd, LOCK_SUPERVISOR);
}

void sweep_link(int index)
{
	struct link_files files;
	struct hooks hooks;
	int counters;
	bool stale = link_files_open(&files, index, IGNORE_ERROR) == 0 && files.fd >= 0 &&
		     is_stale(&files);

	link_files_close(&files);
	if (!stale || link_files_try_acquire(&files, index, IGNORE_ERROR))
		return;
	hooks = link_files_hooks(&files);
	counters = link_files_open_counters(&files);
	if ((!files.attached || is_stale(&files)) && client_stop(&files, true, IGNORE_ERROR) == 0) {
		hook_forget(&hooks);
		if (files.attached && !strays_check(&files, IGNORE_ERROR))
			hook_remove_except(&hooks, 0, IGNORE_ERROR);
		totals_retire(&files);
	}
	close_if_open(counters);
	link_files_close(&files);
}

/* What the files of another namespace show. */
struct namespace_files {
	uint64_t cookie;
	bool in_use;      /* a lock is held, or the namespace has been found */
	bool has_program; /* so a link of it exists */
};

struct namespace_list {
	uint64_t own_cookie;
	struct namespace_files *items;
	size_t count;
};

static struct namespace_files *find_namespace(const struct namespace_list *list, uint64_t cookie)
{
	for (size_t i = 0; i < list->count; i++)
		if (list->items[i].cookie == cookie)
			return &list->items[i];
	return NULL;
}

/* Returns the rest of the name, or NULL if it is not that of another namespace's file. */
static const char *read_cookie(const struct namespace_list *list, const char *name,
			       uint64_t *cookie)
{
	char *end;

	*cookie = strtoull(name, &end, 10);
	return *cookie && *cookie != list->own_cookie && *end == '-' ? end + 1 : NULL;
}

static bool has_program(uint64_t cookie, int link)
{
	struct link_files files;
	bool found = link_files_open_in(&files, cookie, link, IGNORE_ERROR) == 0 &&
		     link_files_may_have_program(&files);

	link_files_close(&files);
	return found;
}

static void note_file(struct namespace_list *list, DIR *directory, const char *name)
{
	uint64_t cookie;
	const char *rest = read_cookie(list, name, &cookie);
	struct namespace_files *files = find_namespace(list, cookie);
	char *suffix;
	long link;
	int fd;

	if (!rest || (files && files->in_use))
		return;
	if (!files) {
		list->items = grow(list->items, list->count, sizeof(*list->items));
		files = &list->items[list->count++];
		*files = (struct namespace_files){.cookie = cookie};
	}
	fd = openat(dirfd(directory), name, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		return;
	files->in_use = lock_any_held(fd);
	close(fd);
	link = strtol(rest, &suffix, 10);
	if (!files->in_use && strcmp(suffix, ".state") == 0)
		files->has_program |= has_program(cookie, (int)link);
}

static void scan_directory(struct namespace_list *list, DIR *directory)
{
	for (size_t i = 0; i < list->count; i++)
		list->items[i].has_program = false;
	rewinddir(directory);
	for (const struct dirent *entry; (entry = readdir(directory));)
		note_file(list, directory, entry->d_name);
}

static void note_namespace(void *context)
{
	struct namespace_files *files = find_namespace(context, run_cookie(IGNORE_ERROR));

	if (files)
		files->in_use = true;
}

static bool any_unused(const struct namespace_list *list, bool with_program)
{
	for (size_t i = 0; i < list->count; i++)
		if (!list->items[i].in_use && (!with_program || list->items[i].has_program))
			return true;
	return false;
}

static void remove_unused(const struct namespace_list *list, DIR *directory, size_t searched)
{
	rewinddir(directory);
	for (const struct dirent *entry; (entry = readdir(directory));) {
		uint64_t cookie;
		const struct namespace_files *files = read_cookie(list, entry->d_name, &cookie)
							      ? find_namespace(list, cookie)
							      : NULL;

		if (files && files < list->items + searched && !files->in_use &&
		    !files->has_program)
			unlinkat(dirfd(directory), entry->d_name, 0);
	}
}

/* A cookie can't be looked up, so a namespace is gone when nothing shows that it is not. */
static void sweep_namespaces(DIR *directory)
{
	struct namespace_list list = {.own_cookie = run_cookie(IGNORE_ERROR)};
	uint64_t deadline;
	size_t searched;

	scan_directory(&list, directory);
	searched = list.count;
	if (list.own_cookie && any_unused(&list, false) &&
	    namespaces_enter_each(note_namespace, &list) && any_unused(&list, false)) {
		deadline = clock_ms() + TEARDOWN_MS;
		do {
			usleep(TEARDOWN_PAUSE_US);
			scan_directory(&list, directory);
		} while (any_unused(&list, true) && clock_ms() < deadline);
		remove_unused(&list, directory, searched);
	}
	free(list.items);
}

void sweep_all(void)
{
	DIR *directory = opendir(RUN_DIRECTORY);
	size_t count;
	int *indexes;

	if (!directory)
		return;
	set_files_sweep();
	link_files_list(&indexes, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count; i++)
		sweep_link(indexes[i]);
	free(indexes);
	sweep_namespaces(directory);
	closedir(directory);
}
