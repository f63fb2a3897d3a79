// SPDX-License-Identifier: MIT
#include "base/descriptors.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

void descriptors_prepare(void)
{
	struct rlimit files;

	if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	signal(SIGXFSZ, SIG_IGN);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/", O_PATH) < 0)
			return;
}

int descriptors_check(int count, struct error *error)
{
	int fds[DESCRIPTORS_CHECK_MAX], opened = 0, result = 0;

	assert(count <= DESCRIPTORS_CHECK_MAX);
	while (opened < count && (fds[opened] = dup(STDERR_FILENO)) >= 0)
		opened++;
	if (opened < count)
		result = fail_errno(error, "cannot get %d more file descriptors", count);
	while (opened)
		close(fds[--opened]);
	return result;
}

int descriptors_flush_output(struct error *error)
{
	/* The cause of an earlier failure is no longer known. */
	int cause = fflush(stdout) ? errno : 0;

	if (!ferror(stdout))
		return 0;
	clearerr(stdout);
	error_set(error, cause, "cannot write to standard output");
	return -1;
}
