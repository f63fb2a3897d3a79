// SPDX-License-Identifier: MIT
#include "ipc/sweep.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "host/link.h"
#include "host/namespaces.h"
#include "ipc/client.h"
#include "ipc/format_1.h"

enum {
	/* The kernel frees a namespace and its programs a moment after its last user. */
	TEARDOWN_MS = 300,
	TEARDOWN_PAUSE_US = 10000,
};

static bool has_outlived_its_link(const struct link_files *files)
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
	bool stale = link_files_open(&files, index, IGNORE_ERROR) == 0 && files.fd >= 0 &&
		     has_outlived_its_link(&files);

	link_files_close(&files);
	if (!stale || link_files_try_acquire(&files, index, IGNORE_ERROR))
		return;
	hooks = link_files_hooks(&files);
	if ((!files.attached || has_outlived_its_link(&files)) &&
	    client_retire(&files, true, IGNORE_ERROR) == 0) {
		hook_forget(&hooks);
		if (files.attached)
			hook_remove_except(&hooks, 0, IGNORE_ERROR);
		link_files_remove(&files);
	}
	link_files_close(&files);
}

/* What the files of another namespace show. */
struct remains {
	uint64_t cookie;
	bool in_use;      /* a lock is held, or the namespace has been found */
	bool has_program; /* so a link of it exists */
};

struct census {
	uint64_t own_cookie;
	struct remains *items;
	size_t count;
};

static struct remains *find_remains(const struct census *census, uint64_t cookie)
{
	for (size_t i = 0; i < census->count; i++)
		if (census->items[i].cookie == cookie)
			return &census->items[i];
	return NULL;
}

/* Returns the rest of the name, or NULL if it is not that of another namespace's file. */
static const char *read_cookie(const struct census *census, const char *name, uint64_t *cookie)
{
	char *end;

	*cookie = strtoull(name, &end, 10);
	return *cookie && *cookie != census->own_cookie && *end == '-' ? end + 1 : NULL;
}

static bool has_program(uint64_t cookie, int link)
{
	struct link_files files;
	bool found = link_files_open_in(&files, cookie, link, IGNORE_ERROR) == 0 &&
		     (files.record.format == 1 ? format_1_may_have_program(files.fd)
					       : counters_may_exist(files.record.counters_map));

	link_files_close(&files);
	return found;
}

static void note_file(struct census *census, DIR *directory, const char *name)
{
	uint64_t cookie;
	const char *rest = read_cookie(census, name, &cookie);
	struct remains *remains = find_remains(census, cookie);
	char *suffix;
	long link;
	int fd;

	if (!rest || (remains && remains->in_use))
		return;
	if (!remains) {
		census->items = grow(census->items, census->count, sizeof(*census->items));
		remains = &census->items[census->count++];
		*remains = (struct remains){.cookie = cookie};
	}
	fd = openat(dirfd(directory), name, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		return;
	remains->in_use = lock_any_held(fd);
	close(fd);
	link = strtol(rest, &suffix, 10);
	if (!remains->in_use && strcmp(suffix, ".state") == 0)
		remains->has_program |= has_program(cookie, (int)link);
}

static void take_census(struct census *census, DIR *directory)
{
	for (size_t i = 0; i < census->count; i++)
		census->items[i].has_program = false;
	rewinddir(directory);
	for (const struct dirent *entry; (entry = readdir(directory));)
		note_file(census, directory, entry->d_name);
}

static void note_namespace(void *context)
{
	struct remains *remains = find_remains(context, run_cookie(IGNORE_ERROR));

	if (remains)
		remains->in_use = true;
}

static bool any_unused(const struct census *census, bool with_program)
{
	for (size_t i = 0; i < census->count; i++)
		if (!census->items[i].in_use && (!with_program || census->items[i].has_program))
			return true;
	return false;
}

static void remove_unused(const struct census *census, DIR *directory, size_t searched)
{
	rewinddir(directory);
	for (const struct dirent *entry; (entry = readdir(directory));) {
		uint64_t cookie;
		const struct remains *remains = read_cookie(census, entry->d_name, &cookie)
							? find_remains(census, cookie)
							: NULL;

		if (remains && remains < census->items + searched && !remains->in_use &&
		    !remains->has_program)
			unlinkat(dirfd(directory), entry->d_name, 0);
	}
}

/* A cookie can't be looked up, so a namespace is gone when nothing shows that it is not. */
static void sweep_namespaces(DIR *directory)
{
	struct census census = {.own_cookie = run_cookie(IGNORE_ERROR)};
	uint64_t deadline;
	size_t searched;

	take_census(&census, directory);
	searched = census.count;
	if (census.own_cookie && any_unused(&census, false) &&
	    namespaces_enter_each(note_namespace, &census) && any_unused(&census, false)) {
		deadline = clock_ms() + TEARDOWN_MS;
		do {
			usleep(TEARDOWN_PAUSE_US);
			take_census(&census, directory);
		} while (any_unused(&census, true) && clock_ms() < deadline);
		remove_unused(&census, directory, searched);
	}
	free(census.items);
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
