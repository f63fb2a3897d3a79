// SPDX-License-Identifier: MIT
#include "ipc/strays.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/sock_diag.h>
#include <linux/unix_diag.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "base/messages.h"
#include "base/random.h"
#include "fastpath/hook.h"
#include "fastpath/undo_log.h"
#include "host/link.h"
#include "host/netlink.h"
#include "host/processes.h"
#include "ipc/set_file.h"

/* The link's index follows. Later releases look for it too. */
#define SIGN_PREFIX "nixdp/"

enum {
	SIGNS_LIFETIME_MS = 1000,
	/* A process that is killed loses its locks a moment before its sockets. */
	ENDING_MS = 500,
	/* Two ticks of a worker. */
	RENEWAL_MS = 1100,
	PAUSE_US = 20000,
};

/* A file of this namespace that a stray holds. */
static struct held_file {
	pid_t pid;
	int link;   /* or 0 for a set's file */
	bool lost;  /* it is not in the stray's own run directory either */
	char *path; /* in /proc */
} * held_files;
static size_t held_count;
static uint64_t cookie; /* 0 until the processes have been searched */

static struct sign {
	int link;
	ino_t socket;
} * signs;
static size_t sign_count;
static uint64_t signs_as_of_ms;

static bool is_same_file(const struct stat *file, const char *path)
{
	struct stat other;

	return stat(path, &other) == 0 && other.st_dev == file->st_dev &&
	       other.st_ino == file->st_ino;
}

static void note_file(pid_t pid, const char *path, const char *target)
{
	const char *name = strrchr(target, '/');
	struct sockaddr_un ours;
	struct string theirs;
	struct stat file;
	bool is_set;
	char *rest;
	int number;

	if (!name || strtoull(name + 1, &rest, 10) != cookie || *rest++ != '-')
		return;
	is_set = *rest == 's';
	number = (int)strtol(rest + is_set, NULL, 10);
	ours = is_set ? set_file_path(number) : link_files_state_path(cookie, number);
	/* The kernel adds " (deleted)" to the target. */
	if (!number || !strstr(name, strrchr(ours.sun_path, '/')) || stat(path, &file) ||
	    is_same_file(&file, ours.sun_path))
		return;
	string_set(&theirs, "/proc/%d/root%s", pid, ours.sun_path);
	held_files = grow(held_files, held_count, sizeof(*held_files));
	held_files[held_count++] = (struct held_file){
		pid, is_set ? 0 : number, !is_same_file(&file, theirs.text), duplicate(path)};
}

/* Once is enough: a supervisor that starts later has signs. */
static void search_processes(void)
{
	if (!cookie && (cookie = run_cookie(IGNORE_ERROR)))
		processes_visit_files(note_file);
}

static int lock_of(const struct held_file *held)
{
	return held->link ? LOCK_SUPERVISOR : LOCK_SET;
}

/* -1 unless the stray still has its lock. The descriptor may be another file's by now. */
static int open_held(const struct held_file *held)
{
	struct stat file;
	int fd = stat(held->path, &file) == 0 && S_ISREG(file.st_mode)
			 ? open(held->path, O_RDONLY | O_CLOEXEC)
			 : -1;

	if (fd < 0 || lock_holder(fd, lock_of(held)) == held->pid)
		return fd;
	close(fd);
	return -1;
}

static bool is_held(const struct held_file *held)
{
	int fd = open_held(held);

	close_if_open(fd);
	return fd >= 0;
}

static const struct held_file *find_held(int link)
{
	search_processes();
	for (size_t i = 0; held_files && i < held_count; i++)
		if (held_files[i].link == link && is_held(&held_files[i]))
			return &held_files[i];
	return NULL;
}

int strays_open_lost(int link)
{
	const struct held_file *held = find_held(link);

	return held && held->lost ? open_held(held) : -1;
}

pid_t strays_find_lost(int *fd, int *lock)
{
	search_processes();
	for (size_t i = 0; i < held_count; i++) {
		*lock = lock_of(&held_files[i]);
		if (held_files[i].lost && (*fd = open_held(&held_files[i])) >= 0)
			return held_files[i].pid;
	}
	return 0;
}

static void note_sign(const struct nlmsghdr *message, void *context)
{
	const struct unix_diag_msg *socket = netlink_header(message, sizeof(*socket));
	const struct nlattr *name = netlink_attribute(message, sizeof(*socket), UNIX_DIAG_NAME);
	char text[sizeof(struct sockaddr_un)] = "";
	uint32_t user;

	(void)context;
	if (!name || mnl_attr_get_payload_len(name) >= sizeof(text) ||
	    !netlink_value(&user, sizeof(user),
			   netlink_attribute(message, sizeof(*socket), UNIX_DIAG_UID)) ||
	    (user != 0 && user != geteuid()))
		return;
	memcpy(text, mnl_attr_get_payload(name), mnl_attr_get_payload_len(name));
	if (memcmp(text, "\0" SIGN_PREFIX, sizeof(SIGN_PREFIX)) != 0)
		return;
	signs = grow(signs, sign_count, sizeof(*signs));
	signs[sign_count++] =
		(struct sign){(int)strtol(&text[sizeof(SIGN_PREFIX)], NULL, 10), socket->udiag_ino};
}

/* Sets errno on failure, as on a kernel without unix_diag. */
static int list_signs(void)
{
	struct mnl_socket *socket = netlink_open_diag();
	union netlink_request request;
	struct unix_diag_req *wanted =
		netlink_begin(&request, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, sizeof(*wanted));
	int result;

	*wanted = (struct unix_diag_req){.sdiag_family = AF_UNIX,
					 .udiag_states = 1 << TCP_CLOSE,
					 .udiag_show = UDIAG_SHOW_NAME | UDIAG_SHOW_UID};
	free(signs);
	signs = NULL;
	sign_count = 0;
	signs_as_of_ms = clock_ms();
	if (!socket)
		return -1;
	result = netlink_ask(socket, &request, note_sign, NULL);
	netlink_close(socket);
	return result < 0 ? -1 : 0;
}

static bool is_listed(int link, ino_t own)
{
	for (size_t i = 0; i < sign_count; i++)
		if (signs[i].link == link && signs[i].socket != own)
			return true;
	return false;
}

/* Of many links in a row, only the first waits for the sign to go. `own` is not counted. */
static bool has_sign(int link, ino_t own)
{
	static uint64_t found_ms;
	uint64_t deadline_ms = clock_ms() + ENDING_MS;

	if (!signs_as_of_ms || clock_ms() - signs_as_of_ms > SIGNS_LIFETIME_MS)
		list_signs();
	if (!is_listed(link, own))
		return false;
	while (list_signs() == 0 && is_listed(link, own)) {
		if (clock_ms() >= deadline_ms || (found_ms && clock_ms() - found_ms < ENDING_MS)) {
			found_ms = clock_ms();
			return true;
		}
		usleep(PAUSE_US);
	}
	return false;
}

/* Whether the link has a program that our files know nothing of, and whose worker lives. */
static bool has_live_program(const struct link_files *files)
{
	uint64_t deadline_ms = clock_ms() + RENEWAL_MS, first, lease;
	struct undo_log undo_log;
	struct hooks hooks = link_files_hooks(files);
	enum mode mode;
	uint32_t id = files->record.format == 1 ? 0 : hook_find(&hooks, &mode).program_id;

	undo_log_read(&undo_log, files->paths[FILE_UNDO_LOG].sun_path);
	if (!id || id == undo_log.xdp_program || id == undo_log.tc_program)
		return false;
	clock_find_offset();
	first = lease = program_lease_end(id);
	while (lease == first && lease > clock_coarse_ns() && clock_ms() < deadline_ms) {
		usleep(PAUSE_US);
		lease = program_lease_end(id);
	}
	return lease > first;
}

/* `held` is NULL for a stray that this process can't see. */
static int describe(const struct held_file *held, struct error *error)
{
	const char *deed = held && !held->link ? "waits for links" : "answers there";

	if (!held)
		return fail(error,
			    "a nixdp that does not share this %s, as in a container or on its "
			    "host, %s; detach that one where it runs",
			    RUN_DIRECTORY, deed);
	if (held->lost)
		return fail(error,
			    "process %d %s, but its files in %s are gone; 'nixdp detach%s' "
			    "stops that",
			    held->pid, deed, RUN_DIRECTORY, held->link ? "" : " --all");
	return fail(error,
		    "process %d, a nixdp with another %s, %s; detach that one where it runs, "
		    "or end it",
		    held->pid, RUN_DIRECTORY, deed);
}

static int check(const struct link_files *files, ino_t own_sign, struct error *error)
{
	const struct held_file *held;

	if (lock_holder(files->fd, LOCK_SUPERVISOR))
		return 0;
	held = find_held(files->link);
	return held || has_sign(files->link, own_sign) || has_live_program(files)
		       ? describe(held, error)
		       : 0;
}

int strays_check(const struct link_files *files, struct error *error)
{
	return check(files, 0, error);
}

static int bind_sign(int fd, int link, const char *suffix)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int length = snprintf(&address.sun_path[1], sizeof(address.sun_path) - 1,
			      SIGN_PREFIX "%d%s", link, suffix);

	return bind(fd, (const struct sockaddr *)&address,
		    (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length));
}

/*
 * Of two supervisors that start at once, only one gets the plain name. If that is a predecessor's
 * or another user's, the sign gets a name that nobody can guess. It never listens, so it takes no
 * input.
 */
int strays_keep_out(const struct link_files *files, struct error *error)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), result = 0;
	struct string suffix;
	struct stat own;
	bool taken;

	if (fd < 0 || fstat(fd, &own))
		result = fail_errno(error, "cannot open a socket");
	taken = !result && bind_sign(fd, files->link, "");
	if (taken && !lock_holder(files->fd, LOCK_SUPERVISOR) && list_signs())
		log_warning("cannot tell whether the socket @" SIGN_PREFIX "%d is another nixdp's, "
			    "which takes the kernel's unix_diag: %s",
			    files->link, strerror(errno));
	if (!result)
		result = check(files, own.st_ino, error);
	if (!result && taken) {
		string_set(&suffix, "/%016" PRIx64, random_bits());
		if (bind_sign(fd, files->link, suffix.text))
			result = fail_errno(error, "cannot bind a socket");
	}
	if (!result)
		return fd;
	close_if_open(fd);
	return -1;
}

static bool warn_of_link(int index)
{
	struct link_files files;
	struct error error;
	struct link link;
	bool found = link_files_open(&files, index, IGNORE_ERROR) == 0 &&
		     !link_files_is_alive(&files) &&
		     link_by_index(&link, index, IGNORE_ERROR) == 0 && strays_check(&files, &error);

	if (found)
		log_link(LOG_WARNING, link.name, "%s", error.text);
	link_files_close(&files);
	return found;
}

bool strays_warn(bool *any)
{
	struct error error;
	bool lost = false;
	size_t count = 0;
	int *links;

	search_processes();
	for (size_t i = 0; i < held_count; i++) {
		const struct held_file *held = &held_files[i];

		if (!is_held(held))
			continue;
		lost |= held->lost;
		if (held->link)
			*any |= warn_of_link(held->link);
		else if (held->lost && describe(held, &error))
			log_warning("%s", error.text);
	}
	/* A check lists the signs anew. */
	list_signs();
	links = allocate(sign_count, sizeof(*links));
	for (size_t i = 0; i < sign_count; i++)
		if (!find_held(signs[i].link))
			links[count++] = signs[i].link;
	for (size_t i = 0; i < count; i++)
		*any |= warn_of_link(links[i]);
	free(links);
	return lost;
}
