// SPDX-License-Identifier: MIT
#include "host/namespaces.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"

static bool is_among(const ino_t *seen, size_t count, ino_t inode)
{
	while (count)
		if (seen[--count] == inode)
			return true;
	return false;
}

void namespaces_visit(void (*visit)(int fd, void *context), void *context)
{
	glob_t paths = {0};
	size_t count = 0;
	ino_t *seen;

	glob("/run/netns/*", GLOB_NOSORT, NULL, &paths);
	glob("/run/docker/netns/*", GLOB_NOSORT | GLOB_APPEND, NULL, &paths);
	glob("/proc/[0-9]*/ns/net", GLOB_NOSORT | GLOB_APPEND, NULL, &paths);
	seen = allocate(paths.gl_pathc, sizeof(*seen));
	for (size_t i = 0; i < paths.gl_pathc; i++) {
		int fd = open(paths.gl_pathv[i], O_RDONLY | O_NONBLOCK | O_CLOEXEC);
		struct stat file;

		if (fd < 0)
			continue;
		if (fstat(fd, &file) == 0 && !is_among(seen, count, file.st_ino)) {
			seen[count++] = file.st_ino;
			visit(fd, context);
		}
		close(fd);
	}
	free(seen);
	globfree(&paths);
}

int namespaces_open_home(void)
{
	return open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
}

bool namespaces_enter(int fd, int home, void (*visit)(void *context), void *context)
{
	/* The way back is tried first. */
	if (setns(home, CLONE_NEWNET))
		return false;
	if (setns(fd, CLONE_NEWNET))
		return errno == EINVAL;
	visit(context);
	if (setns(home, CLONE_NEWNET)) {
		log_error("cannot return to the network namespace");
		exit(EXIT_FAILURE);
	}
	return true;
}

struct walk {
	void (*visit)(void *context);
	void *context;
	int home;
	bool complete;
};

static void enter(int fd, void *context)
{
	struct walk *walk = context;

	walk->complete &= namespaces_enter(fd, walk->home, walk->visit, walk->context);
}

bool namespaces_enter_each(void (*visit)(void *context), void *context)
{
	struct walk walk = {visit, context, namespaces_open_home(), true};

	if (walk.home < 0)
		return false;
	namespaces_visit(enter, &walk);
	close(walk.home);
	return walk.complete;
}
