// SPDX-License-Identifier: MIT
#include "supervisor/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/unistd.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <syslog.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "host/processes.h"

pid_t process_fork(struct error *error)
{
	pid_t pid = fork();

	if (pid < 0 && errno == EAGAIN)
		return fail(error, "too many processes; raise 'ulimit -u', a unit's TasksMax= or a "
				   "container's limit on pids");
	return pid < 0 ? fail(error, "%s", error_cause(errno).text) : pid;
}

/* An old kernel or a container's seccomp profile may lack the call. */
static void close_between(unsigned int first, unsigned int last)
{
	if (syscall(__NR_close_range, first, last, 0) == 0)
		return;
	for (long fd = first, end = sysconf(_SC_OPEN_MAX); fd < end && (unsigned int)fd <= last;
	     fd++)
		close((int)fd);
}

void process_close_others(const int *keep, size_t count)
{
	unsigned int from = STDERR_FILENO + 1;

	/* syslog() opens its socket again when it needs it. */
	closelog();
	for (;;) {
		unsigned int next = UINT_MAX;

		for (size_t i = 0; i < count; i++)
			if (keep[i] >= (int)from && (unsigned int)keep[i] < next)
				next = (unsigned int)keep[i];
		if (next > from)
			close_between(from, next - 1);
		if (next == UINT_MAX)
			return;
		from = next + 1;
	}
}

void process_leave_streams(void)
{
	int null = open("/dev/null", O_RDWR);

	/* The caller may be waiting for its pipes to close, so anything is better than those. */
	if (null < 0)
		null = open("/", O_PATH);
	if (chdir("/"))
		log_warning("cannot leave the working directory");
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		dup2(null, fd);
	if (null > STDERR_FILENO)
		close(null);
}

void process_tidy(void)
{
	prctl(PR_SET_NAME, PROCESS_NAME);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
}

/* The protocol of sd_notify(3) is one datagram, which is not worth a library. */
void process_notify_ready(void)
{
	static const char message[] = "READY=1";
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	size_t length = path ? strlen(path) : 0;
	int fd;

	if (!length || length >= sizeof(address.sun_path))
		return;
	memcpy(address.sun_path, path, length);
	if (path[0] == '@')
		address.sun_path[0] = '\0';
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 ||
	    sendto(fd, message, strlen(message), MSG_NOSIGNAL, (const struct sockaddr *)&address,
		   (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0)
		log_warning("cannot tell the service manager at %s: %s", path, strerror(errno));
	close_if_open(fd);
}
