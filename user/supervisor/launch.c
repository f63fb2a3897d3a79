// SPDX-License-Identifier: MIT
#include "supervisor/launch.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "host/link.h"
#include "host/process.h"
#include "ipc/client.h"
#include "supervisor/supervisor.h"

struct target {
	struct link link;
	struct settings settings;
	pid_t supervisor; /* a child that has not been collected, or 0 */
	bool fresh;
};

struct launch {
	struct target *targets;
	size_t count;
	const struct flags *flags;
	bool foreground;
};

static int add_target(struct launch *launch, const char *name, struct error *error)
{
	struct target *target = &launch->targets[launch->count];

	if (link_by_name(&target->link, name, error) || link_check_not_port(&target->link, error))
		return -1;
	for (size_t i = 0; i < launch->count; i++)
		if (launch->targets[i].link.index == target->link.index)
			return 0;
	if (settings_load(&target->settings, launch->flags, target->link.name, error))
		return -1;
	launch->count++;
	return process_check_privileges(
		target->settings.mode != MODE_NONE && target->settings.mode != MODE_AUTO, error);
}

static bool is_attached(const struct target *target)
{
	struct instance instance;
	struct error unused;
	bool attached =
		instance_open(&instance, target->link.index, &unused) == 0 && instance.state;

	instance_close(&instance);
	return attached;
}

/* A new attachment can be undone and a takeover can't, so those come last. */
static void put_takeovers_last(const struct launch *launch)
{
	struct target *moved = allocate(1, sizeof(*moved));
	size_t fresh = 0;

	for (size_t i = 0; i < launch->count; i++) {
		if (is_attached(&launch->targets[i]))
			continue;
		*moved = launch->targets[i];
		memmove(&launch->targets[fresh + 1], &launch->targets[fresh],
			(i - fresh) * sizeof(*moved));
		launch->targets[fresh++] = *moved;
	}
	free(moved);
}

void launch_print(const char *interface, const char *verb, const struct error *description)
{
	char safe[TEXT_ESCAPED_SIZE(sizeof(struct error))];

	printf("%s: %s ", text_escape(safe, sizeof(safe), interface, strlen(interface)), verb);
	puts(text_escape(safe, sizeof(safe), description->text, strlen(description->text)));
	fflush(stdout);
}

static void announce(const struct target *target, const struct start_report *report)
{
	struct error line;

	if (!report->started) {
		log_error("%s: %s", target->link.name, report->failure.text);
		return;
	}
	attachment_describe(&report->attachment, &line);
	launch_print(target->link.name, "answering in", &line);
	for (size_t i = 0; i < report->warnings.count; i++)
		log_warning("%s: %s", target->link.name, report->warnings.items[i].text);
}

static struct supervisor *become_supervisor(const struct launch *launch, struct target *target,
					    struct start_report *report)
{
	sigset_t signals = supervisor_signals();
	struct supervisor *supervisor;

	sigprocmask(SIG_BLOCK, &signals, NULL);
	supervisor = supervisor_start(&target->link, launch->flags, &target->settings, report);
	report->started = supervisor != NULL;
	return supervisor;
}

static int supervise_here(const struct launch *launch)
{
	struct start_report report = {0};
	struct supervisor *supervisor = become_supervisor(launch, launch->targets, &report);

	announce(launch->targets, &report);
	if (!supervisor)
		return EXIT_FAILURE;
	process_notify_ready();
	return supervisor_run(supervisor);
}

static int supervise_in_child(const struct launch *launch, struct target *target, int parent)
{
	struct start_report report = {0};
	struct supervisor *supervisor;

	process_close_others(&parent, 1);
	if (launch->foreground)
		prctl(PR_SET_PDEATHSIG, SIGTERM);
	else
		process_go_to_background();
	supervisor = become_supervisor(launch, target, &report);
	send(parent, &report, sizeof(report), MSG_NOSIGNAL);
	close(parent);
	if (!supervisor)
		return EXIT_FAILURE;
	if (!launch->foreground)
		log_info("%s: answering in %s mode (%s)", target->link.name,
			 mode_name(report.attachment.mode), report.attachment.reason.text);
	return supervisor_run(supervisor);
}

static void spawn(const struct launch *launch, struct target *target, struct start_report *report)
{
	int ends[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends)) {
		(void)fail_errno(&report->failure, "cannot make a socket pair");
		return;
	}
	pid = fork();
	if (!pid)
		_exit(supervise_in_child(launch, target, ends[1]));
	close(ends[1]);
	if (pid < 0)
		(void)fail_errno(&report->failure, "cannot start a process");
	else if (recv(ends[0], report, sizeof(*report), 0) != sizeof(*report))
		(void)fail(&report->failure, "the supervisor process ended while it was starting");
	close(ends[0]);
	if (report->started)
		target->supervisor = pid;
	else if (pid > 0)
		waitpid(pid, NULL, 0);
	target->fresh = report->fresh;
}

/* One that was attached before keeps its new settings, unless it would end with this process. */
static void undo(const struct launch *launch)
{
	for (const struct target *each = launch->targets; each->supervisor; each++) {
		if (!each->fresh && !launch->foreground)
			continue;
		kill(each->supervisor, SIGTERM);
		waitpid(each->supervisor, NULL, 0);
		log_info("%s: detached again", each->link.name);
	}
}

static int spawn_all(const struct launch *launch)
{
	put_takeovers_last(launch);
	for (size_t i = 0; i < launch->count; i++) {
		struct start_report report = {0};

		spawn(launch, &launch->targets[i], &report);
		announce(&launch->targets[i], &report);
		if (!report.started) {
			undo(launch);
			return EXIT_FAILURE;
		}
	}
	return EXIT_SUCCESS;
}

/* Stands for several supervisors: passes signals on, and ends when the last of them has. */
static int supervise_several(const struct launch *launch)
{
	sigset_t signals = supervisor_signals();
	size_t running = launch->count;
	int result = EXIT_SUCCESS;

	sigaddset(&signals, SIGCHLD);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	if (spawn_all(launch) != EXIT_SUCCESS)
		return EXIT_FAILURE;
	process_notify_ready();
	while (running) {
		int signal = sigwaitinfo(&signals, NULL);

		for (size_t i = 0; i < launch->count && signal > 0; i++) {
			pid_t *pid = &launch->targets[i].supervisor;
			int status;

			if (*pid && signal != SIGCHLD) {
				kill(*pid, signal);
			} else if (*pid && waitpid(*pid, &status, WNOHANG) > 0) {
				result = status ? EXIT_FAILURE : result;
				*pid = 0;
				running--;
			}
		}
	}
	return result;
}

int launch(char *const *interfaces, size_t count, const struct flags *flags, bool foreground)
{
	struct launch launch = {allocate(count, sizeof(struct target)), 0, flags, foreground};
	int status = EXIT_SUCCESS;
	struct error error;

	process_tidy();
	client_sweep();
	for (size_t i = 0; i < count && status == EXIT_SUCCESS; i++) {
		if (add_target(&launch, interfaces[i], &error)) {
			log_error("%s", error.text);
			status = EXIT_FAILURE;
		}
	}
	if (status == EXIT_SUCCESS && !foreground)
		status = spawn_all(&launch);
	else if (status == EXIT_SUCCESS)
		status = launch.count == 1 ? supervise_here(&launch) : supervise_several(&launch);
	free(launch.targets);
	return status;
}
