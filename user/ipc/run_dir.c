// SPDX-License-Identifier: MIT
#include "ipc/run_dir.h"

#include <asm/socket.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "base/text.h"
#include "host/capabilities.h"

#define OWN_NAMESPACE "/proc/self/ns/net"

struct reload_result reload_result(const struct error *failure)
{
	struct reload_result result = {.time = time(NULL)};

	snprintf(result.error, sizeof(result.error), "%.*s", (int)sizeof(result.error) - 1,
		 failure ? failure->text : "");
	return result;
}

static int fail_owner(uid_t owner, struct error *error)
{
	if (owner)
		return fail(error, "%s belongs to user %u; run nixdp as that user, or remove it",
			    RUN_DIRECTORY, owner);
	return fail(error, "no permission to use %s; run as root%s", RUN_DIRECTORY,
		    capabilities_have(RIGHT_SOCKETS) ? ", or make it a directory of this user"
						     : "");
}

int run_cannot_use(const char *path, struct error *error)
{
	struct stat directory = {0};

	if (errno == EACCES) {
		lstat(RUN_DIRECTORY, &directory);
		errno = EACCES;
		if (directory.st_uid != geteuid())
			return fail_owner(directory.st_uid, error);
	}
	return fail_errno(error, "cannot use %s", path);
}

bool run_has_no_room(void)
{
	return errno == ENOSPC || errno == EDQUOT || errno == EROFS || errno == ENOENT;
}

int run_directory_make(struct error *error)
{
	struct stat directory;

	if ((mkdir(RUN_DIRECTORY, S_IRWXU) && errno != EEXIST) || lstat(RUN_DIRECTORY, &directory))
		return run_cannot_use(RUN_DIRECTORY, error);
	if (!S_ISDIR(directory.st_mode))
		return fail(error, "%s is not a directory; remove it", RUN_DIRECTORY);
	if (directory.st_uid != geteuid())
		return fail_owner(directory.st_uid, error);
	if (directory.st_mode & (S_IWGRP | S_IWOTH))
		return fail(error, "other users can write to %s; remove it", RUN_DIRECTORY);
	if (directory.st_mode & (S_IRWXG | S_IRWXO) && chmod(RUN_DIRECTORY, S_IRWXU))
		return run_cannot_use(RUN_DIRECTORY, error);
	return 0;
}

/*
 * A kernel with no cookies has the namespace's inode, which a later namespace can get too. Only a
 * link's serial then tells that the files of a killed supervisor are another link's.
 */
uint64_t run_cookie(struct error *error)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	uint64_t cookie = 0;
	socklen_t size = sizeof(cookie);
	struct stat namespace;

	if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size)) {
		if (errno != ENOPROTOOPT)
			(void)fail_errno(error, "cannot identify the network namespace");
		else if (stat(OWN_NAMESPACE, &namespace))
			(void)fail_errno(error, "cannot identify the network namespace by %s",
					 OWN_NAMESPACE);
		else
			cookie = namespace.st_ino;
	}
	close_if_open(fd);
	return cookie;
}

struct sockaddr_un run_path(uint64_t cookie, const char *kind, int number, const char *suffix)
{
	struct sockaddr_un path = {.sun_family = AF_UNIX};

	snprintf(path.sun_path, sizeof(path.sun_path), RUN_DIRECTORY "/%" PRIu64 "-%s%d.%s", cookie,
		 kind, number, suffix);
	return path;
}

static bool read_number(char *name, const char *prefix, const char *suffix, uint64_t *number)
{
	char *dot = strchr(name, '.');

	if (!dot || strcmp(dot + 1, suffix) != 0 || strncmp(name, prefix, strlen(prefix)) != 0)
		return false;
	*dot = '\0';
	return text_to_number(name + strlen(prefix), INT_MAX, number);
}

static int compare_numbers(const void *a, const void *b)
{
	return *(const int *)a - *(const int *)b;
}

int run_list(const char *kind, const char *suffix, int **numbers, size_t *count,
	     struct error *error)
{
	uint64_t cookie = run_cookie(error), number;
	char prefix[NAME_MAX];
	DIR *directory;

	*numbers = NULL;
	*count = 0;
	if (!cookie)
		return -1;
	snprintf(prefix, sizeof(prefix), "%" PRIu64 "-%s", cookie, kind);
	directory = opendir(RUN_DIRECTORY);
	if (!directory)
		return errno == ENOENT ? 0 : run_cannot_use(RUN_DIRECTORY, error);
	for (struct dirent *entry; (entry = readdir(directory));) {
		if (read_number(entry->d_name, prefix, suffix, &number)) {
			*numbers = grow(*numbers, *count, sizeof(**numbers));
			(*numbers)[(*count)++] = (int)number;
		}
	}
	closedir(directory);
	if (*count)
		qsort(*numbers, *count, sizeof(**numbers), compare_numbers);
	return 0;
}

/* The file of set 0 is only a lock. */
static bool has_numbered_file(const char *kind, const char *suffix)
{
	size_t count;
	int *numbers;
	bool found = run_list(kind, suffix, &numbers, &count, IGNORE_ERROR) ||
		     (count && numbers[count - 1]);

	free(numbers);
	return found;
}

bool run_has_users(void)
{
	return has_numbered_file("", "state") || has_numbered_file("s", "set");
}

int run_open(const struct sockaddr_un *path, int flags)
{
	return open(path->sun_path, flags | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
}

bool run_is_deleted(int fd)
{
	struct stat file;

	return fstat(fd, &file) == 0 && !file.st_nlink;
}

static struct flock range(int start, int length, short type)
{
	return (struct flock){
		.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = length};
}

bool lock_try(int fd, int lock)
{
	struct flock wanted = range(lock, 1, F_WRLCK), shared = range(lock, 1, F_RDLCK);

	return (fcntl(fd, F_SETLK, &wanted) == 0 ||
		(errno == EBADF && fcntl(fd, F_SETLK, &shared) == 0)) &&
	       !run_is_deleted(fd);
}

void lock_release(int fd, int lock)
{
	struct flock held = range(lock, 1, F_UNLCK);

	fcntl(fd, F_SETLK, &held);
}

static pid_t holder_of(int fd, struct flock lock)
{
	if (fcntl(fd, F_GETLK, &lock) || lock.l_type == F_UNLCK)
		return 0;
	return lock.l_pid > 0 ? lock.l_pid : -1;
}

pid_t lock_holder(int fd, int lock)
{
	return holder_of(fd, range(lock, 1, F_WRLCK));
}

bool lock_any_held(int fd)
{
	return holder_of(fd, range(0, 0, F_WRLCK));
}
