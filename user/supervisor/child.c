// SPDX-License-Identifier: MIT
#include "supervisor/child.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "fastpath/hook.h"
#include "host/process.h"

enum {
	START_TIMEOUT_MS = 50000,
	STOP_TIMEOUT_MS = 1000,
	LATE_NEWS_MAX = 8,
};

static int become_worker(const struct worker_setup *setup, int channel, pid_t supervisor)
{
	const int keep[] = {channel,
			    setup->instance->fd,
			    setup->sockets.ipv6,
			    setup->sockets.ipv4,
			    setup->info_listener,
			    setup->counters};
	sigset_t terminate;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != supervisor)
		return EXIT_FAILURE;
	/* The terminal's signals and SIGHUP stay blocked: they are meant for the supervisor. */
	sigemptyset(&terminate);
	sigaddset(&terminate, SIGTERM);
	sigprocmask(SIG_UNBLOCK, &terminate, NULL);
	process_close_others(keep, ARRAY_SIZE(keep));
	return worker_main(setup, channel);
}

int child_start(struct child *child, const struct worker_setup *setup, struct start_report *report)
{
	pid_t supervisor = getpid();
	int ends[2];

	*child = (struct child){.channel = -1};
	*report = (struct start_report){0};
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return fail_errno(&report->failure, "cannot make a socket pair");
	child->pid = fork();
	if (!child->pid)
		_exit(become_worker(setup, ends[1], supervisor));
	close(ends[1]);
	if (child->pid < 0) {
		child->pid = 0;
		close(ends[0]);
		return fail_errno(&report->failure, "cannot start a process");
	}
	child->channel = ends[0];
	if (!wait_readable(child->channel, START_TIMEOUT_MS) ||
	    recv(child->channel, report, sizeof(*report), 0) != sizeof(*report)) {
		child_bury(child, &report->failure);
		return -1;
	}
	child->attachment = report->attachment;
	if (report->started)
		return 0;
	child_stop(child, setup->instance);
	return -1;
}

void child_release(const struct child *child)
{
	send(child->channel, "", 1, MSG_NOSIGNAL);
}

void child_tell(const struct child *child, const struct supervisor_news *news)
{
	send(child->channel, news, sizeof(*news), MSG_DONTWAIT | MSG_NOSIGNAL);
}

void child_bury(struct child *child, struct error *cause)
{
	int status = 0;

	/* Until it is collected its pid is ours, so this can't hit another process. */
	kill(child->pid, SIGKILL);
	waitpid(child->pid, &status, 0);
	close(child->channel);
	*child = (struct child){.channel = -1};
	if (WIFSIGNALED(status))
		error_set(cause, 0, "the worker process ended: %s", strsignal(WTERMSIG(status)));
	else
		error_set(cause, 0, "the worker process exited with status %d",
			  WEXITSTATUS(status));
}

void child_stop(struct child *child, const struct instance *instance)
{
	struct hooks hooks = instance_hooks(instance);
	struct error error;
	char news;

	if (!child->pid)
		return;
	/* First, so that no query meets a program whose worker has gone. */
	if (hook_remove(&hooks, child->attachment.position.program_id, &error) < 0)
		log_warning("%s", error.text);
	shutdown(child->channel, SHUT_WR);
	/* The channel closes when it exits, but may hold news from before. */
	for (int i = 0; i < LATE_NEWS_MAX; i++)
		if (!wait_readable(child->channel, STOP_TIMEOUT_MS) ||
		    recv(child->channel, &news, 1, 0) <= 0)
			break;
	child_bury(child, &error);
}
