// SPDX-License-Identifier: MIT
#include "ipc/totals.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "base/messages.h"
#include "host/link.h"

enum {
	NAMES_KEPT = 256,
	LOCK_WAIT_MS = 1000,
	LOCK_PAUSE_US = 2000,
};

/* The file is an array of these. One with several links' counts has their common start, and '*'. */
struct link_counts {
	char name[IF_NAMESIZE];
	struct ni_counters xdp, control;
};

static struct sockaddr_un path(void)
{
	return run_path(run_cookie(IGNORE_ERROR), "", 0, "departed");
}

static void add_counters(struct ni_counters *sum, struct ni_counters *more)
{
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (unsigned int i = 0; i < NI_OUTCOME_ROOM; i++)
			*ni_counter(sum, kind, i) += *ni_counter(more, kind, i);
}

static void add(struct link_counts *sum, struct link_counts *more)
{
	add_counters(&sum->xdp, &more->xdp);
	add_counters(&sum->control, &more->control);
}

/*
 * Keeps a reader from finding a link both in its own files and in ours, or in neither. The lock is
 * on the directory, since the file may not exist yet. Returns a descriptor to close, or -1.
 */
static int lock(int kind)
{
	int fd = open(RUN_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	uint64_t deadline = clock_ms() + LOCK_WAIT_MS;

	while (fd >= 0 && flock(fd, kind | LOCK_NB)) {
		if (clock_ms() >= deadline) {
			close(fd);
			errno = EBUSY;
			return -1;
		}
		usleep(LOCK_PAUSE_US);
	}
	return fd;
}

/* `all` has room for NAMES_KEPT and one more. Returns their number. */
static size_t read_departed(int fd, struct link_counts *all)
{
	ssize_t size = pread(fd, all, NAMES_KEPT * sizeof(*all), 0);

	return size > 0 ? (size_t)size / sizeof(*all) : 0;
}

/* The record of an earlier release has no name. */
static int read_link(struct link_files *files, struct link_counts *counts, struct error *error)
{
	struct link link = {0};

	if (link_files_read_counters(files, &counts->xdp, &counts->control, error))
		return -1;
	if (!files->record.name[0])
		link_by_index(&link, files->link, IGNORE_ERROR);
	snprintf(counts->name, IF_NAMESIZE, "%s", link.name[0] ? link.name : files->record.name);
	return 0;
}

/* It is IF_NAMESIZE for equal names, which end in zeros. */
static size_t common_length(const char *a, const char *b)
{
	size_t length = 0;

	while (length < IF_NAMESIZE && a[length] == b[length])
		length++;
	return length;
}

/*
 * Takes the last one in, and returns how many are left. Past the limit it joins the two names that
 * are most alike, so that a pattern such as veth* goes on matching all that it did.
 */
static size_t join(struct link_counts *all, size_t count)
{
	size_t first = 0, second = count - 1, longest = 0;

	for (size_t i = 0; i < count; i++) {
		for (size_t j = i + 1; j < count; j++) {
			if (common_length(all[i].name, all[j].name) > longest) {
				longest = common_length(all[i].name, all[j].name);
				first = i;
				second = j;
			}
		}
	}
	if (longest < IF_NAMESIZE && count <= NAMES_KEPT)
		return count;
	if (longest < IF_NAMESIZE) {
		memset(&all[first].name[longest], 0, IF_NAMESIZE - longest);
		all[first].name[longest] = '*';
	}
	add(&all[first], &all[second]);
	all[second] = all[count - 1];
	return count - 1;
}

static int keep(const struct link_counts *counts, struct error *error)
{
	struct link_counts *all = allocate(NAMES_KEPT + 1, sizeof(*all));
	struct sockaddr_un file = path();
	int fd = run_open(&file, O_RDWR | O_CREAT), result = 0;
	size_t count = read_departed(fd, all), size;

	all[count] = *counts;
	size = join(all, count + 1) * sizeof(*all);
	/* A write that a full disk cuts short would not say why. */
	if (fd < 0 || (errno = posix_fallocate(fd, 0, (off_t)size)) || pwrite(fd, all, size, 0) < 0)
		result = run_cannot_use(file.sun_path, error);
	close_if_open(fd);
	free(all);
	return result;
}

void totals_retire(struct link_files *files)
{
	static const struct ni_counters none;
	struct link_counts counts = {0};
	struct error error;
	int held = -1;

	if (files->attached && read_link(files, &counts, IGNORE_ERROR) == 0 &&
	    (memcmp(&counts.xdp, &none, sizeof(none)) != 0 ||
	     memcmp(&counts.control, &none, sizeof(none)) != 0)) {
		/* A reader that hangs must not keep a link from leaving. */
		held = lock(LOCK_EX);
		if (keep(&counts, &error))
			log_link(LOG_WARNING, counts.name, "'stats --total' loses its counts: %s",
				 error.text);
	}
	link_files_remove(files);
	close_if_open(held);
}

static void add_if_named(struct link_counts *sum, struct link_counts *more,
			 const struct selector *names)
{
	if (selector_admits(names, more->name))
		add(sum, more);
}

/* These include links that are gone, for as long as their files are not. */
static int add_attached(struct link_counts *sum, const struct selector *names, struct error *error)
{
	size_t count;
	int *links;
	int result = link_files_list(&links, &count, error);

	for (size_t i = 0; i < count && !result; i++) {
		struct link_counts counts = {0};
		struct link_files files;

		if (link_files_open(&files, links[i], error) ||
		    (files.attached && read_link(&files, &counts, error)))
			result = -1;
		link_files_close(&files);
		add_if_named(sum, &counts, names);
	}
	free(links);
	return result;
}

static int add_departed(struct link_counts *sum, const struct selector *names, struct error *error)
{
	struct sockaddr_un file = path();
	int fd = run_open(&file, O_RDONLY);
	struct link_counts *all;

	if (fd < 0)
		return errno == ENOENT ? 0 : run_cannot_use(file.sun_path, error);
	all = allocate(NAMES_KEPT + 1, sizeof(*all));
	for (size_t i = read_departed(fd, all); i-- > 0;)
		add_if_named(sum, &all[i], names);
	free(all);
	close(fd);
	return 0;
}

int totals_read(const struct selector *names, struct ni_counters *xdp, struct ni_counters *control,
		struct error *error)
{
	struct link_counts sum = {0};
	int held = lock(LOCK_SH), result = 0;

	if (held < 0 && errno != ENOENT)
		return run_cannot_use(RUN_DIRECTORY, error);
	if (add_attached(&sum, names, error) || add_departed(&sum, names, error))
		result = -1;
	close_if_open(held);
	*xdp = sum.xdp;
	*control = sum.control;
	return result;
}

void totals_forget(void)
{
	struct sockaddr_un file = path();

	unlink(file.sun_path);
}
