// SPDX-License-Identifier: MIT
#include "ipc/hidden_files.h"

#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loop.h"
#include "host/link.h"
#include "ipc/run_dir.h"

#define PREFIX RUN_DIRECTORY "/%" PRIu64 "-"

/* Fields may be added at its end. A short file has zeros. */
struct contents {
	uint64_t serial;
	uint64_t was_main;
};

/* A name may be too long for run_path(). */
static struct string path_of(const struct hidden_link *item)
{
	struct string path;

	string_set(&path, PREFIX "h%d.%s", run_cookie(IGNORE_ERROR), item->link, item->name);
	return path;
}

/* For globfree(). */
static glob_t list(const char *pattern)
{
	struct string path;
	glob_t found = {0};

	string_set(&path, PREFIX "%s", run_cookie(IGNORE_ERROR), pattern);
	glob(path.text, GLOB_NOSORT, NULL, &found);
	return found;
}

int hidden_file_save(const struct hidden_link *item, struct error *error)
{
	struct string path = path_of(item);
	int fd = open(path.text, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
	const struct contents contents = {item->serial, item->was_main};
	int result = 0;

	if (fd < 0 || write(fd, &contents, sizeof(contents)) != sizeof(contents))
		result = run_cannot_use(path.text, error);
	close_if_open(fd);
	return result;
}

void hidden_file_remove(const struct hidden_link *item)
{
	struct string path = path_of(item);

	unlink(path.text);
}

/* The name and the link of a path from list(). */
static struct hidden_link parse(const char *path)
{
	char *dot;
	struct hidden_link item = {.link = (int)strtol(strchr(path, '-') + 2, &dot, 10)};

	if (*dot == '.')
		snprintf(item.name, sizeof(item.name), "%s", dot + 1);
	return item;
}

void hidden_files_read(struct hidden_links *hidden, const char *name)
{
	glob_t found = list("h*");

	for (size_t i = 0; i < found.gl_pathc; i++) {
		const char *path = found.gl_pathv[i];
		struct hidden_link item = parse(path);
		struct contents contents = {0};
		int fd;

		if (strcmp(item.name, name) != 0)
			continue;
		fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
		if (fd >= 0 && read(fd, &contents, sizeof(contents)) > 0) {
			item.serial = contents.serial;
			item.was_main = contents.was_main;
		}
		close_if_open(fd);
		hidden_links_add(hidden, &item);
	}
	globfree(&found);
}

static bool is_former_name(const char *path)
{
	struct hidden_link item = parse(path);
	struct link link;

	return link_by_index(&link, item.link, IGNORE_ERROR) == 0 &&
	       (link_by_name(&link, item.name, IGNORE_ERROR) || link.index != item.link);
}

void hidden_files_sweep(bool former_too)
{
	glob_t hidden = list("h*");

	for (size_t i = 0; i < hidden.gl_pathc; i++)
		if (former_too || !is_former_name(hidden.gl_pathv[i]))
			unlink(hidden.gl_pathv[i]);
	globfree(&hidden);
}
