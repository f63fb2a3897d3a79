// SPDX-License-Identifier: MIT
#include "ipc/link_files.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "ipc/control.h"
#include "ipc/timeout.h"

#define MAP_ID_KEY "map_id:"

enum {
	RECORD_ROOM = 1024,
	READ_ATTEMPTS = 8,
	POLL_MS = 50,
	PAUSE_US = 1000,
	NO_MAP = 1, /* in place of 0 or -1 */
};

/* Counters as the files hold them, so that more room moves none. A short file has zeros. */
typedef __u64 counters_by_outcome[NI_OUTCOME_ROOM][NI_KIND_COUNT];

/* In format 2 it ends with the record. */
struct record_file {
	struct record record;
	char unused[RECORD_ROOM - sizeof(struct record)];
	counters_by_outcome carried; /* what earlier maps counted, and the present one lacks */
	counters_by_outcome saved; /* that and the present one's, when the supervisor last looked */
};

static const char *const suffixes[FILE_COUNT] = {"state", "control", "info", "footprint", "record"};

/*
 * An attachment of format 1 has no record. Its state file says all that one would, but its worker
 * could write that, so whatever matters is asked of the kernel.
 */
static struct format_1_header read_format_1_header(int state)
{
	struct format_1_header header;

	return pread(state, &header, sizeof(header), 0) == sizeof(header)
		       ? header
		       : (struct format_1_header){0};
}

static int open_if_counters(const char *fdinfo)
{
	FILE *file = fopen(fdinfo, "re");
	char line[LINE_MAX];
	int fd = -1;

	while (file && fd < 0 && fgets(line, sizeof(line), file))
		if (strncmp(line, MAP_ID_KEY, strlen(MAP_ID_KEY)) == 0)
			fd = counters_open((uint32_t)strtoul(line + strlen(MAP_ID_KEY), NULL, 10));
	if (file)
		fclose(file);
	return fd;
}

static int open_held_counters(pid_t supervisor)
{
	char pattern[PATH_MAX];
	glob_t paths = {0};
	int fd = -1;

	snprintf(pattern, sizeof(pattern), "/proc/%d/fdinfo/*", supervisor);
	glob(pattern, GLOB_NOSORT, NULL, &paths);
	for (size_t i = 0; i < paths.gl_pathc && fd < 0; i++)
		fd = open_if_counters(paths.gl_pathv[i]);
	globfree(&paths);
	return fd;
}

/* Those of the link's program, or else those that a supervisor of format 1 holds. -1 sets errno. */
static int open_unrecorded_counters(struct link_files *files)
{
	struct hooks hooks = link_files_hooks(files);
	enum mode mode;
	int program = ids_open_program(hook_find(&hooks, &mode).program_id);
	int fd = -1;

	/* Without the right to ask, no id is any good. */
	if (program == -EPERM)
		return -1;
	if (program >= 0)
		fd = program_open_counters(program, files->link, &files->record.counters_entry);
	else if (files->record.format == 1)
		fd = open_held_counters(lock_holder(files->fd, LOCK_SUPERVISOR));
	close_if_open(program);
	errno = ENOENT;
	return fd;
}

static int name_files(struct link_files *files, uint64_t cookie, int link)
{
	*files = (struct link_files){.link = link, .fd = -1};
	for (size_t i = 0; i < FILE_COUNT; i++)
		files->paths[i] = run_path(cookie, "", link, suffixes[i]);
	return cookie ? 0 : -1;
}

struct sockaddr_un link_files_state_path(uint64_t cookie, int link)
{
	return run_path(cookie, "", link, suffixes[FILE_STATE]);
}

static int cannot_use(const struct link_files *files, enum link_file file, struct error *error)
{
	return run_cannot_use(files->paths[file].sun_path, error);
}

/* Where /run is on a disk, files can outlive the boot in which their numbers meant something. */
static const char *boot_id(void)
{
	static char id[BOOT_ID_SIZE];
	int fd = id[0] ? -1 : open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

	if (fd >= 0 && read(fd, id, sizeof(id)) != sizeof(id))
		memset(id, 0, sizeof(id));
	close_if_open(fd);
	return id;
}

/* Without /proc the id is unknown, and a live attachment must not be overlooked for that. */
static bool is_this_boot(const char *id)
{
	return !id[0] || !boot_id()[0] || memcmp(id, boot_id(), BOOT_ID_SIZE) == 0;
}

/* Returns whether there was anything to read. */
static bool read_record_file(const struct link_files *files, void *data, size_t size)
{
	int fd = run_open(&files->paths[FILE_RECORD], O_RDONLY);
	bool found = fd >= 0 && read(fd, data, size) > 0;

	close_if_open(fd);
	return found;
}

void link_files_refresh(struct link_files *files)
{
	struct record *record = &files->record;
	struct stat file;

	*record = (struct record){0};
	files->attached = false;
	if (fstat(files->fd, &file) || !file.st_nlink || file.st_size < STATE_SIZE_MIN)
		return;
	if (read_record_file(files, record, sizeof(*record))) {
		files->attached = (record->format == 2 || record->format == RECORD_FORMAT) &&
				  is_this_boot(record->boot_id);
		/* Each link had a map to itself, and padding here. */
		if (record->format == 2)
			record->counters_entry = 0;
	} else {
		struct format_1_header header = read_format_1_header(files->fd);

		record->format = 1;
		files->attached = lock_holder(files->fd, LOCK_SUPERVISOR) ||
				  (header.format == 1 && is_this_boot(header.boot_id));
	}
	if (!files->attached)
		*record = (struct record){0};
}

int link_files_open_in(struct link_files *files, uint64_t cookie, int link, struct error *error)
{
	if (name_files(files, cookie, link))
		return -1;
	files->fd = run_open(&files->paths[FILE_STATE], O_RDONLY);
	if (files->fd < 0)
		return errno == ENOENT ? 0 : cannot_use(files, FILE_STATE, error);
	link_files_refresh(files);
	return 0;
}

int link_files_open(struct link_files *files, int link, struct error *error)
{
	return link_files_open_in(files, run_cookie(error), link, error);
}

/* After LINK_BUSY the state file is open. */
static int try_lock(struct link_files *files, int link, struct error *error)
{
	if (name_files(files, run_cookie(error), link) || run_directory_make(error))
		return -1;
	files->fd = run_open(&files->paths[FILE_STATE], O_RDWR | O_CREAT);
	if (files->fd < 0)
		return cannot_use(files, FILE_STATE, error);
	if (!lock_try(files->fd, LOCK_CHANGE) || lock_holder(files->fd, LOCK_STARTING))
		return LINK_BUSY;
	link_files_refresh(files);
	/* Then it is from another boot, and not of a later format. */
	if (!files->attached && !lock_holder(files->fd, LOCK_SUPERVISOR))
		unlink(files->paths[FILE_UNDO_LOG].sun_path);
	return 0;
}

int link_files_try_acquire(struct link_files *files, int link, struct error *error)
{
	int result = try_lock(files, link, error);

	if (result)
		link_files_close(files);
	return result;
}

int link_files_acquire(struct link_files *files, int link, struct error *error)
{
	struct timeout timeout = timeout_start(TIMEOUT_FULL, 0);
	int result;

	while ((result = try_lock(files, link, error)) == LINK_BUSY) {
		lock_release(files->fd, LOCK_CHANGE);
		result = timeout_await_lock(
			&timeout, files->fd,
			lock_holder(files->fd, LOCK_STARTING) ? LOCK_STARTING : LOCK_CHANGE, error);
		link_files_close(files);
		errno = EBUSY;
		if (result)
			break;
	}
	return result;
}

/* It is one write of less than a page, which a kill can't cut in two. */
static int write_record_file(struct link_files *files, struct record_file *file, size_t size,
			     struct error *error)
{
	struct record *record = &files->record;
	int fd, result = 0;

	record->format = RECORD_FORMAT;
	memcpy(record->boot_id, boot_id(), BOOT_ID_SIZE);
	file->record = *record;
	/* The state file may be an earlier release's, with no room for the spare counters. */
	errno = posix_fallocate(files->fd, STATE_SIZE_MIN, STATE_SIZE - STATE_SIZE_MIN);
	if (errno)
		return cannot_use(files, FILE_STATE, error);
	fd = run_open(&files->paths[FILE_RECORD], O_WRONLY | O_CREAT);
	if (fd < 0 || write(fd, file, size) != (ssize_t)size)
		result = cannot_use(files, FILE_RECORD, error);
	close_if_open(fd);
	return result;
}

int link_files_save_record(struct link_files *files, struct error *error)
{
	return write_record_file(files, &(struct record_file){0}, sizeof(struct record), error);
}

int link_files_create(struct link_files *files, struct error *error)
{
	if (ftruncate(files->fd, 0))
		return cannot_use(files, FILE_STATE, error);
	unlink(files->paths[FILE_RECORD].sun_path);
	if (link_files_save_record(files, error))
		return -1;
	/* With the counters' block allocated now, a full disk can't fault a later store. */
	errno = posix_fallocate(files->fd, 0, offsetof(struct state, queue.slots));
	if (errno || ftruncate(files->fd, STATE_SIZE))
		return cannot_use(files, FILE_STATE, error);
	files->attached = true;
	return 0;
}

void link_files_remove(const struct link_files *files)
{
	/* The state file goes last, since its lock guards the others. */
	for (int i = FILE_COUNT - 1; i >= 0; i--)
		unlink(files->paths[i].sun_path);
}

void link_files_close(struct link_files *files)
{
	ids_release(&files->borrowed);
	close_if_open(files->fd);
	files->fd = -1;
}

struct hooks link_files_hooks(const struct link_files *files)
{
	return (struct hooks){files->link, files->paths[FILE_UNDO_LOG].sun_path,
			      files->record.format == 1 || files->record.counters_map};
}

bool link_files_is_alive(const struct link_files *files)
{
	return lock_holder(files->fd, LOCK_SUPERVISOR) || lock_holder(files->fd, LOCK_CHANGE);
}

struct link_peek link_files_peek(int link)
{
	struct link_peek peek = {0};
	struct link_files files;

	if (link_files_open(&files, link, IGNORE_ERROR) == 0 && files.attached)
		peek = (struct link_peek){true, lock_holder(files.fd, LOCK_SUPERVISOR) != 0,
					  files.record};
	link_files_close(&files);
	return peek;
}

bool link_files_may_have_program(const struct link_files *files)
{
	return counters_may_exist(files->record.format == 1
					  ? read_format_1_header(files->fd).counters_map
					  : files->record.counters_map);
}

/* Returns whether the supervisor answered. One of an earlier release sends no descriptors. */
static bool ask_for_program(const struct link_files *files, struct timeout *timeout,
			    struct program_fds *fds)
{
	int fd = control_request(&files->paths[FILE_CONTROL], OF_SUPERVISOR, REQUEST_PROGRAM, NULL);
	bool answered;
	char code;

	while (fd >= 0 && timeout_has_time(timeout, timeout->awaited) &&
	       !wait_readable(fd, POLL_MS))
		continue;
	answered = fd >= 0 && message_receive(fd, &code, 1, fds->items, PROGRAM_FDS_MAX) > 0;
	close_if_open(fd);
	while (answered && fds->count < PROGRAM_FDS_MAX && fds->items[fds->count] >= 0)
		fds->count++;
	return answered;
}

/* A supervisor that makes way for another drops the request, so that one is asked next. */
static void borrow_program(struct link_files *files)
{
	struct timeout timeout =
		timeout_start(TIMEOUT_FULL, lock_holder(files->fd, LOCK_SUPERVISOR));
	struct program_fds fds = {0};

	while (lock_holder(files->fd, LOCK_SUPERVISOR) && !ask_for_program(files, &timeout, &fds) &&
	       timeout_has_time(&timeout, timeout.awaited))
		usleep(PAUSE_US);
	ids_release(&files->borrowed);
	files->borrowed = ids_keep(&fds);
	ids_close_all(&fds);
}

int link_files_open_counters(struct link_files *files)
{
	uint32_t id = files->record.counters_map;
	int fd;

	errno = ENOENT;
	fd = counters_open(id);
	if (fd < 0 && errno == EPERM) {
		borrow_program(files);
		fd = counters_open(id);
	}
	/* The map is gone if a supervisor was killed just after it had replaced the program. */
	if (files->record.format == 1 || (id && fd < 0 && errno == ENOENT))
		return open_unrecorded_counters(files);
	return fd;
}

int link_files_carry_counters(struct link_files *files, struct ni_counters *before,
			      struct ni_counters *now, struct error *error)
{
	struct record_file file = {0};

	read_record_file(files, &file, sizeof(file));
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (unsigned int i = 0; i < NI_OUTCOME_ROOM; i++)
			file.carried[i][kind] +=
				*ni_counter(now, kind, i) -
				MIN(*ni_counter(now, kind, i), *ni_counter(before, kind, i));
	return write_record_file(files, &file, sizeof(file), error);
}

void link_files_save_counts(const struct link_files *files, int map)
{
	struct record_file file = {0};
	counters_by_outcome total;
	struct ni_counters now;
	int fd;

	if (counters_read(map, files->record.counters_entry, &now, IGNORE_ERROR) ||
	    !read_record_file(files, &file, sizeof(file)))
		return;
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (unsigned int i = 0; i < NI_OUTCOME_ROOM; i++)
			total[i][kind] = file.carried[i][kind] + *ni_counter(&now, kind, i);
	if (memcmp(total, file.saved, sizeof(total)) == 0)
		return;
	/* The file has its page. If it is gone, so is every reader of it. */
	fd = run_open(&files->paths[FILE_RECORD], O_WRONLY);
	if (fd >= 0 && pwrite(fd, total, sizeof(total), offsetof(struct record_file, saved)) < 0)
		log_warning("cannot write %s", files->paths[FILE_RECORD].sun_path);
	close_if_open(fd);
}

static void carry_saved(struct record_file *file)
{
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (unsigned int i = 0; i < NI_OUTCOME_ROOM; i++)
			file->carried[i][kind] = MAX(file->carried[i][kind], file->saved[i][kind]);
}

int link_files_carry_saved_counts(struct link_files *files, struct error *error)
{
	struct record_file file = {0};

	read_record_file(files, &file, sizeof(file));
	carry_saved(&file);
	return write_record_file(files, &file, sizeof(file), error);
}

/* Returns NO_MAP if the saved counts must do. They would not while a supervisor lives. */
static int read_map(struct link_files *files, struct ni_counters *xdp, struct error *error)
{
	int fd = link_files_open_counters(files), result;

	*xdp = (struct ni_counters){0};
	if (fd < 0 && errno == EPERM &&
	    (files->record.format < RECORD_FORMAT || lock_holder(files->fd, LOCK_SUPERVISOR)))
		return fail(error,
			    "its supervisor does not hand over the fast path's counters, and "
			    "reading them directly takes CAP_SYS_ADMIN");
	if (fd < 0)
		return NO_MAP;
	result = counters_read(fd, files->record.counters_entry, xdp, error);
	close(fd);
	return result;
}

/* The link may get another map at any time, and its old entry may then become another link's. */
static int read_fast_path(struct link_files *files, struct ni_counters *xdp,
			  struct record_file *file, struct error *error)
{
	for (int i = 0; i < READ_ATTEMPTS; i++) {
		struct record_file before = {0};
		int result;

		*file = before;
		read_record_file(files, &before, sizeof(before));
		link_files_refresh(files);
		result = read_map(files, xdp, error);
		read_record_file(files, file, sizeof(*file));
		if (memcmp(before.carried, file->carried, sizeof(before.carried)) != 0 ||
		    before.record.counters_map != file->record.counters_map)
			continue;
		if (result == NO_MAP)
			carry_saved(file);
		return MIN(result, 0);
	}
	return fail(error, "its counters keep moving to other maps; try again");
}

int link_files_read_counters(struct link_files *files, struct ni_counters *xdp,
			     struct ni_counters *control, struct error *error)
{
	__u64 first[NI_KIND_COUNT][FIRST_OUTCOME_COUNT];
	counters_by_outcome later = {0};
	struct record_file file;

	if (pread(files->fd, first, sizeof(first), offsetof(struct state, counters)) !=
		    sizeof(first) ||
	    pread(files->fd, later, STATE_SIZE - STATE_SIZE_MIN, STATE_SIZE_MIN) < 0)
		return cannot_use(files, FILE_STATE, error);
	if (read_fast_path(files, xdp, &file, error))
		return -1;
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++) {
		for (unsigned int i = 0; i < NI_OUTCOME_COUNT; i++) {
			*ni_counter(xdp, kind, i) += file.carried[i][kind];
			*ni_counter(control, kind, i) =
				i < FIRST_OUTCOME_COUNT ? first[kind][i]
							: later[i - FIRST_OUTCOME_COUNT][kind];
		}
	}
	return 0;
}

int link_files_list(int **links, size_t *count, struct error *error)
{
	return run_list("", suffixes[FILE_STATE], links, count, error);
}
