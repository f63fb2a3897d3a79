// SPDX-License-Identifier: MIT
#include "ipc/instance.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

enum {
	ACQUIRE_TIMEOUT_MS = 60000,
	ACQUIRE_PAUSE_US = 5000,
	PREFIX_SIZE = sizeof("18446744073709551615-"),
};

static const char *const suffixes[FILE_COUNT] = {"state", "control", "info", "footprint"};

/* Unlike a namespace's inode number, its cookie is never used again. */
static int namespace_prefix(char prefix[PREFIX_SIZE], struct error *error)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	uint64_t cookie = 0;
	socklen_t size = sizeof(cookie);
	int result = 0;

	if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size))
		result = fail_errno(error,
				    "cannot identify the network namespace (needs Linux 6.1)");
	if (fd >= 0)
		close(fd);
	snprintf(prefix, PREFIX_SIZE, "%" PRIu64 "-", cookie);
	return result;
}

static int name_files(struct instance *instance, int link, struct error *error)
{
	char prefix[PREFIX_SIZE];

	*instance = (struct instance){.link = link, .fd = -1};
	if (namespace_prefix(prefix, error))
		return -1;
	for (size_t i = 0; i < FILE_COUNT; i++) {
		instance->files[i].sun_family = AF_UNIX;
		snprintf(instance->files[i].sun_path, sizeof(instance->files[i].sun_path),
			 RUNTIME_DIRECTORY "/%s%d.%s", prefix, link, suffixes[i]);
	}
	return 0;
}

static const char *state_path(const struct instance *instance)
{
	return instance->files[FILE_STATE].sun_path;
}

static int cannot_use(const char *path, struct error *error)
{
	if (errno == EACCES)
		return fail(error, "no permission to use %s; run as root", RUNTIME_DIRECTORY);
	return fail_errno(error, "cannot use %s", path);
}

/* Where /run is on a disk, files can outlive the boot in which their numbers meant something. */
static void read_boot_id(char id[BOOT_ID_SIZE])
{
	int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

	if (fd < 0 || read(fd, id, BOOT_ID_SIZE) != BOOT_ID_SIZE)
		memset(id, 0, BOOT_ID_SIZE);
	if (fd >= 0)
		close(fd);
}

static int map_state(struct instance *instance, int protection, struct error *error)
{
	void *memory = mmap(NULL, sizeof(struct state), protection, MAP_SHARED, instance->fd, 0);

	if (memory == MAP_FAILED)
		return cannot_use(state_path(instance), error);
	instance->state = memory;
	return 0;
}

static void unmap_state(struct instance *instance)
{
	if (instance->state)
		munmap(instance->state, sizeof(struct state));
	instance->state = NULL;
}

static int find_state(struct instance *instance, int protection, struct error *error)
{
	char boot_id[BOOT_ID_SIZE];
	struct stat file;

	if (fstat(instance->fd, &file) || file.st_size < (off_t)sizeof(struct state))
		return 0;
	if (map_state(instance, protection, error)) {
		instance_close(instance);
		return -1;
	}
	read_boot_id(boot_id);
	if (instance->state->format != STATE_FORMAT ||
	    memcmp(instance->state->boot_id, boot_id, sizeof(boot_id)) != 0)
		unmap_state(instance);
	return 0;
}

int instance_open(struct instance *instance, int link, struct error *error)
{
	if (name_files(instance, link, error))
		return -1;
	instance->fd = open(state_path(instance), O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
	if (instance->fd < 0)
		return errno == ENOENT ? 0 : cannot_use(state_path(instance), error);
	return find_state(instance, PROT_READ, error);
}

static int make_directory(struct error *error)
{
	struct stat directory;

	if ((mkdir(RUNTIME_DIRECTORY, S_IRWXU) && errno != EEXIST) ||
	    lstat(RUNTIME_DIRECTORY, &directory))
		return cannot_use(RUNTIME_DIRECTORY, error);
	if (!S_ISDIR(directory.st_mode) || directory.st_uid != 0)
		return fail(error, "%s is not a directory that root owns; remove it",
			    RUNTIME_DIRECTORY);
	if (directory.st_mode & (S_IWGRP | S_IWOTH))
		return fail(error, "other users can write to %s; remove it", RUNTIME_DIRECTORY);
	if (directory.st_mode & (S_IRWXG | S_IRWXO) && chmod(RUNTIME_DIRECTORY, S_IRWXU))
		return cannot_use(RUNTIME_DIRECTORY, error);
	return 0;
}

/* A lock on a file that its last holder deleted is worth nothing. */
static bool try_acquire(const struct instance *instance)
{
	struct stat file;

	return instance_try_lock(instance, LOCK_CHANGE) && fstat(instance->fd, &file) == 0 &&
	       file.st_nlink && !instance_holder(instance, LOCK_STARTING);
}

static int find_own_state(struct instance *instance, struct error *error)
{
	if (find_state(instance, PROT_READ | PROT_WRITE, error))
		return -1;
	/* Without a state, this is from another boot. */
	if (!instance->state)
		unlink(instance->files[FILE_FOOTPRINT].sun_path);
	return 0;
}

int instance_acquire(struct instance *instance, int link, struct error *error)
{
	uint64_t deadline = clock_ms() + ACQUIRE_TIMEOUT_MS;
	pid_t holder;

	if (name_files(instance, link, error) || make_directory(error))
		return -1;
	do {
		instance->fd = open(state_path(instance), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC,
				    S_IRUSR | S_IWUSR);
		if (instance->fd < 0)
			return cannot_use(state_path(instance), error);
		if (try_acquire(instance))
			return find_own_state(instance, error);
		holder = instance_holder(instance, LOCK_CHANGE);
		if (!holder)
			holder = instance_holder(instance, LOCK_STARTING);
		instance_close(instance);
		usleep(ACQUIRE_PAUSE_US);
	} while (clock_ms() < deadline);
	return fail(error, "process %d has been changing it for a minute; end that process first",
		    holder);
}

int instance_create_state(struct instance *instance, struct error *error)
{
	/* With its blocks allocated now, a full disk can't fault a later store. */
	errno = posix_fallocate(instance->fd, 0, sizeof(struct state));
	if (errno)
		return cannot_use(state_path(instance), error);
	if (map_state(instance, PROT_READ | PROT_WRITE, error))
		return -1;
	memset(instance->state, 0, offsetof(struct state, queue.slots));
	read_boot_id(instance->state->boot_id);
	instance->state->format = STATE_FORMAT;
	return 0;
}

struct hooks instance_hooks(const struct instance *instance)
{
	return (struct hooks){instance->link, instance->files[FILE_FOOTPRINT].sun_path,
			      instance->state && instance->state->counters_map};
}

void instance_remove(const struct instance *instance)
{
	/* The state file goes last, since its lock guards the others. */
	for (int i = FILE_COUNT - 1; i >= 0; i--)
		unlink(instance->files[i].sun_path);
}

void instance_close(struct instance *instance)
{
	unmap_state(instance);
	if (instance->fd >= 0)
		close(instance->fd);
	instance->fd = -1;
}

static struct flock lock_range(enum instance_lock lock, short type)
{
	return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = lock, .l_len = 1};
}

bool instance_try_lock(const struct instance *instance, enum instance_lock lock)
{
	struct flock range = lock_range(lock, F_WRLCK);

	return fcntl(instance->fd, F_SETLK, &range) == 0;
}

void instance_unlock(const struct instance *instance, enum instance_lock lock)
{
	struct flock range = lock_range(lock, F_UNLCK);

	fcntl(instance->fd, F_SETLK, &range);
}

pid_t instance_holder(const struct instance *instance, enum instance_lock lock)
{
	struct flock range = lock_range(lock, F_WRLCK);

	if (fcntl(instance->fd, F_GETLK, &range) || range.l_type == F_UNLCK)
		return 0;
	return range.l_pid > 0 ? range.l_pid : -1;
}

static bool names_state_file(char *name, const char *prefix, uint64_t *link)
{
	char *dot = strchr(name, '.');

	if (!dot || strcmp(dot + 1, suffixes[FILE_STATE]) != 0 ||
	    strncmp(name, prefix, strlen(prefix)) != 0)
		return false;
	*dot = '\0';
	return text_to_number(name + strlen(prefix), INT_MAX, link);
}

int instance_list(int **links, size_t *count, struct error *error)
{
	char prefix[PREFIX_SIZE];
	struct dirent **entries;
	uint64_t link;
	int found;

	*links = NULL;
	*count = 0;
	if (namespace_prefix(prefix, error))
		return -1;
	found = scandir(RUNTIME_DIRECTORY, &entries, NULL, versionsort);
	if (found < 0)
		return errno == ENOENT ? 0 : cannot_use(RUNTIME_DIRECTORY, error);
	for (int i = 0; i < found; i++) {
		if (names_state_file(entries[i]->d_name, prefix, &link)) {
			*links = grow(*links, *count, sizeof(**links));
			(*links)[(*count)++] = (int)link;
		}
		free(entries[i]);
	}
	free(entries);
	return 0;
}
