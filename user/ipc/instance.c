// SPDX-License-Identifier: MIT
#include "ipc/instance.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "fastpath/counters.h"
#include "ipc/format_1.h"

enum {
	ACQUIRE_TIMEOUT_MS = 60000,
	ACQUIRE_PAUSE_US = 5000,
};

static const char *const suffixes[FILE_COUNT] = {"state", "control", "info", "footprint", "record"};

static int name_files(struct instance *instance, uint64_t cookie, int link)
{
	*instance = (struct instance){.link = link, .fd = -1};
	for (size_t i = 0; i < FILE_COUNT; i++)
		instance->files[i] = run_path(cookie, "", link, suffixes[i]);
	return cookie ? 0 : -1;
}

static int cannot_use(const struct instance *instance, enum instance_file file, struct error *error)
{
	return run_cannot_use(instance->files[file].sun_path, error);
}

/* Where /run is on a disk, files can outlive the boot in which their numbers meant something. */
static const char *boot_id(void)
{
	static char id[BOOT_ID_SIZE];
	int fd = id[0] ? -1 : open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

	if (fd >= 0 && read(fd, id, sizeof(id)) != sizeof(id))
		memset(id, 0, sizeof(id));
	if (fd >= 0)
		close(fd);
	return id;
}

static bool read_record(struct instance *instance)
{
	int fd = run_open(&instance->files[FILE_RECORD], O_RDONLY);
	bool found = fd >= 0 && read(fd, &instance->record, sizeof(instance->record)) > 0;

	if (fd >= 0)
		close(fd);
	return found;
}

void instance_refresh(struct instance *instance)
{
	struct record *record = &instance->record;
	struct stat file;

	*record = (struct record){0};
	instance->attached = false;
	if (fstat(instance->fd, &file) || !file.st_nlink || file.st_size < STATE_SIZE)
		return;
	if (read_record(instance)) {
		instance->attached = record->format == RECORD_FORMAT &&
				     memcmp(record->boot_id, boot_id(), BOOT_ID_SIZE) == 0;
	} else {
		record->format = 1;
		instance->attached = lock_holder(instance->fd, LOCK_SUPERVISOR) ||
				     format_1_is_of_boot(instance->fd, boot_id());
	}
	if (!instance->attached)
		*record = (struct record){0};
}

int instance_open_in(struct instance *instance, uint64_t cookie, int link, struct error *error)
{
	if (name_files(instance, cookie, link))
		return -1;
	instance->fd = run_open(&instance->files[FILE_STATE], O_RDONLY);
	if (instance->fd < 0)
		return errno == ENOENT ? 0 : cannot_use(instance, FILE_STATE, error);
	instance_refresh(instance);
	return 0;
}

int instance_open(struct instance *instance, int link, struct error *error)
{
	return instance_open_in(instance, run_cookie(error), link, error);
}

int instance_try_acquire(struct instance *instance, int link, struct error *error)
{
	pid_t holder;

	if (name_files(instance, run_cookie(error), link) || run_directory_make(error))
		return -1;
	instance->fd = run_open(&instance->files[FILE_STATE], O_RDWR | O_CREAT);
	if (instance->fd < 0)
		return cannot_use(instance, FILE_STATE, error);
	if (lock_try(instance->fd, LOCK_CHANGE) && !lock_holder(instance->fd, LOCK_STARTING)) {
		instance_refresh(instance);
		/* Then it is from another boot. */
		if (!instance->attached)
			unlink(instance->files[FILE_FOOTPRINT].sun_path);
		return 0;
	}
	holder = lock_holder(instance->fd, LOCK_CHANGE);
	error_set(error, 0, "process %d has been changing it for a minute; end that process first",
		  holder ? holder : lock_holder(instance->fd, LOCK_STARTING));
	instance_close(instance);
	return INSTANCE_BUSY;
}

int instance_acquire(struct instance *instance, int link, struct error *error)
{
	uint64_t deadline = clock_ms() + ACQUIRE_TIMEOUT_MS;
	int result;

	while ((result = instance_try_acquire(instance, link, error)) == INSTANCE_BUSY &&
	       clock_ms() < deadline)
		usleep(ACQUIRE_PAUSE_US);
	return result ? -1 : 0;
}

/* It is one write of less than a page, which a kill can't cut in two. */
int instance_save_record(struct instance *instance, struct error *error)
{
	int fd = run_open(&instance->files[FILE_RECORD], O_WRONLY | O_CREAT);
	struct record *record = &instance->record;
	int result = 0;

	record->format = RECORD_FORMAT;
	memcpy(record->boot_id, boot_id(), BOOT_ID_SIZE);
	if (fd < 0 || write(fd, record, sizeof(*record)) != sizeof(*record))
		result = cannot_use(instance, FILE_RECORD, error);
	if (fd >= 0)
		close(fd);
	return result;
}

int instance_create(struct instance *instance, struct error *error)
{
	if (ftruncate(instance->fd, 0))
		return cannot_use(instance, FILE_STATE, error);
	if (instance_save_record(instance, error))
		return -1;
	/* With the counters' block allocated now, a full disk can't fault a later store. */
	errno = posix_fallocate(instance->fd, 0, offsetof(struct state, queue.slots));
	if (errno || ftruncate(instance->fd, STATE_SIZE))
		return cannot_use(instance, FILE_STATE, error);
	instance->attached = true;
	return 0;
}

void instance_remove(const struct instance *instance)
{
	/* The state file goes last, since its lock guards the others. */
	for (int i = FILE_COUNT - 1; i >= 0; i--)
		unlink(instance->files[i].sun_path);
}

void instance_close(struct instance *instance)
{
	if (instance->fd >= 0)
		close(instance->fd);
	instance->fd = -1;
}

struct hooks instance_hooks(const struct instance *instance)
{
	return (struct hooks){instance->link, instance->files[FILE_FOOTPRINT].sun_path,
			      instance->record.format == 1 || instance->record.counters_map};
}

bool instance_is_alive(const struct instance *instance)
{
	return lock_holder(instance->fd, LOCK_SUPERVISOR) || lock_holder(instance->fd, LOCK_CHANGE);
}

struct glance instance_glance(int link)
{
	struct glance glance = {0};
	struct instance instance;
	struct error unused;

	if (instance_open(&instance, link, &unused) == 0 && instance.attached)
		glance = (struct glance){true, lock_holder(instance.fd, LOCK_SUPERVISOR) != 0,
					 instance.record};
	instance_close(&instance);
	return glance;
}

int instance_open_counters(const struct instance *instance)
{
	errno = ENOENT;
	if (instance->record.format == 1)
		return format_1_open_counters(instance->link,
					      lock_holder(instance->fd, LOCK_SUPERVISOR));
	return counters_open(instance->record.counters_map);
}

int instance_list(int **links, size_t *count, struct error *error)
{
	return run_list("", suffixes[FILE_STATE], links, count, error);
}
