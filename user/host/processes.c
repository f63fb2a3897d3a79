// SPDX-License-Identifier: MIT
#include "host/processes.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/loop.h"

int process_open(pid_t pid)
{
	return (int)syscall(SYS_pidfd_open, pid, 0);
}

int process_signal(int process, int number)
{
	return (int)syscall(SYS_pidfd_send_signal, process, number, NULL, 0);
}

uint64_t process_cpu_ns(pid_t pid)
{
	struct timespec used;
	clockid_t clock;

	if (pid <= 0 || clock_getcpuclockid(pid, &clock) || clock_gettime(clock, &used))
		return 0;
	return (uint64_t)used.tv_sec * NS_PER_SECOND + (uint64_t)used.tv_nsec;
}

/* Whether the start of one of the process's files has that text. */
static bool file_says(pid_t pid, const char *name, const char *wanted)
{
	char text[STRING_SIZE];
	ssize_t size = 0;
	int fd;

	snprintf(text, sizeof(text), "/proc/%d/%s", pid, name);
	fd = open(text, O_RDONLY | O_CLOEXEC);
	if (fd >= 0)
		size = read(fd, text, sizeof(text));
	close_if_open(fd);
	return size > 0 && memmem(text, (size_t)size, wanted, strlen(wanted));
}

/* A process chooses its name, but `status` escapes the line ends in that. */
bool process_is_active(pid_t pid)
{
	return file_says(pid, "status", "\nState:\tR") || file_says(pid, "status", "\nState:\tD");
}

bool process_is_nixdp(pid_t pid)
{
	struct string own_user;

	string_set(&own_user, "\nUid:\t%u\t", geteuid());
	return file_says(pid, "comm", PROCESS_NAME) &&
	       (file_says(pid, "status", "\nUid:\t0\t") || file_says(pid, "status", own_user.text));
}

static void visit_files(pid_t pid, void (*visit)(pid_t pid, const char *path, const char *target))
{
	char path[PATH_MAX], target[PATH_MAX];
	DIR *directory;

	snprintf(path, sizeof(path), "/proc/%d/fd", pid);
	directory = opendir(path);
	if (!directory)
		return;
	for (const struct dirent *entry; (entry = readdir(directory));) {
		ssize_t size =
			readlinkat(dirfd(directory), entry->d_name, target, sizeof(target) - 1);

		if (size < 0)
			continue;
		target[size] = '\0';
		snprintf(path, sizeof(path), "/proc/%d/fd/%s", pid, entry->d_name);
		visit(pid, path, target);
	}
	closedir(directory);
}

void processes_visit_files(void (*visit)(pid_t pid, const char *path, const char *target))
{
	DIR *directory = opendir("/proc");
	uint64_t pid;

	if (!directory)
		return;
	for (const struct dirent *entry; (entry = readdir(directory));)
		if (text_to_number(entry->d_name, INT_MAX, &pid) && (pid_t)pid != getpid() &&
		    process_is_nixdp((pid_t)pid))
			visit_files((pid_t)pid, visit);
	closedir(directory);
}
