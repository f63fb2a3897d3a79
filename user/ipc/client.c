// SPDX-License-Identifier: MIT
#include "ipc/client.h"

#include <signal.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "fastpath/hook.h"
#include "ipc/message.h"
#include "ipc/patience.h"

enum {
	NO_ANSWER = 2,
};

static int check_reachable(pid_t supervisor, struct error *error)
{
	return supervisor < 0
		       ? fail(error,
			      "its nixdp runs in another PID namespace; run this command there")
		       : 0;
}

int client_check_reachable(const struct instance *instance, struct error *error)
{
	return check_reachable(lock_holder(instance->fd, LOCK_SUPERVISOR), error);
}

static void read_remarks(int fd, struct remarks *remarks)
{
	struct error remark;
	ssize_t size;

	while ((size = recv(fd, remark.text, sizeof(remark.text) - 1, 0)) > 0) {
		remark.text[size] = '\0';
		if (remark.text[0] == REMARK_WARNING)
			log_warning("%s: %s", remarks->link, &remark.text[1]);
		else if (remark.text[0] == REMARK_NOTE)
			notes_add(&remarks->notes, &remark.text[1]);
	}
}

/* All but the code may be left out. */
struct question {
	enum request_code code;
	const char *word;
	int *fds; /* room for two */
	struct remarks *remarks;
};

/* Returns 0, -1 with the supervisor's words, or NO_ANSWER. */
static int ask(const struct sockaddr_un *address, const struct question *question,
	       struct patience *patience, struct error *error)
{
	int fd = control_request(address, OF_SUPERVISOR, question->code, question->word);
	ssize_t size = -1;

	if (fd >= 0 && patience_await(patience, fd))
		size = message_receive(fd, error->text, sizeof(error->text) - 1, question->fds,
				       question->fds ? 2 : 0);
	if (size > 0 && question->remarks)
		read_remarks(fd, question->remarks);
	if (fd >= 0)
		close(fd);
	if (size <= 0)
		return NO_ANSWER;
	error->text[size] = '\0';
	return error->text[0] ? -1 : 0;
}

void client_fetch_sockets(const struct instance *instance, struct raw_sockets *sockets)
{
	struct patience patience = patience_with_link(instance);
	struct error unused;
	int fds[2];

	if (ask(&instance->files[FILE_CONTROL], &(struct question){REQUEST_SOCKETS, .fds = fds},
		&patience, &unused) == 0)
		*sockets = (struct raw_sockets){fds[0], fds[1]};
}

/* A descriptor that stands for the lock's holder and no other process, or -1. */
static int open_holder(int fd, int lock)
{
	pid_t pid = lock_holder(fd, lock);
	int process = pid > 0 ? pidfd_open(pid, 0) : -1;

	if (process >= 0 && lock_holder(fd, lock) != pid) {
		close(process);
		return -1;
	}
	return process;
}

static bool kill_hung(int process)
{
	return pidfd_send_signal(process, SIGKILL, NULL, 0) == 0 &&
	       wait_readable(process, CONTROL_TIMEOUT_MS);
}

static bool ask_to_leave(const struct instance *instance, int process)
{
	struct patience patience = patience_with_link(instance);

	lock_try(instance->fd, LOCK_WANTED);
	pidfd_send_signal(process, SIGUSR1, NULL, 0);
	while (lock_holder(instance->fd, LOCK_SUPERVISOR) && patience_pause(&patience))
		continue;
	lock_release(instance->fd, LOCK_WANTED);
	return !lock_holder(instance->fd, LOCK_SUPERVISOR);
}

int client_retire(const struct instance *instance, bool await_exit, struct error *error)
{
	pid_t pid = lock_holder(instance->fd, LOCK_SUPERVISOR);
	int process = open_holder(instance->fd, LOCK_SUPERVISOR);
	int result = 0;

	if (!ask_to_leave(instance, process)) {
		if (kill_hung(process))
			log_warning(
				"killed process %d, which hung; any other link of its needs 'nixdp attach' again",
				pid);
		else
			result = fail(error, "cannot stop the running nixdp, process %d", pid);
	}
	if (process >= 0) {
		/* A supervisor that will end gives up its set before its last link. */
		if (!result && await_exit && set_holder(instance->record.set, LOCK_SET) != pid)
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}

static int dismantle(const struct instance *instance, struct error *error)
{
	bool attached = instance->attached || lock_holder(instance->fd, LOCK_SUPERVISOR);
	struct hooks hooks = instance_hooks(instance);
	int removed;

	if (client_check_reachable(instance, error))
		return -1;
	/* The program goes first: if the driver won't let it, the instance goes on as it was. */
	removed = hook_remove_except(&hooks, 0, error);
	if (removed < 0 && !attached)
		instance_remove(instance);
	if (removed < 0 || client_retire(instance, true, error))
		return -1;
	instance_remove(instance);
	return attached || removed ? 0 : NOT_ATTACHED;
}

int client_detach(int link, struct error *error)
{
	struct instance instance;
	int result;

	if (instance_acquire(&instance, link, error))
		return -1;
	result = dismantle(&instance, error);
	instance_close(&instance);
	return result;
}

static int no_answer(bool alive, struct error *error)
{
	return fail(error, "the control plane is not %s; attach again",
		    alive ? "responding" : "running");
}

/* A supervisor that makes way for another drops the request, so that one is asked next. */
int client_reload(const struct instance *instance, struct remarks *remarks, struct error *error)
{
	const struct question reload = {REQUEST_RELOAD, .remarks = remarks};
	struct patience patience = patience_with_link(instance);
	pid_t supervisor = lock_holder(instance->fd, LOCK_SUPERVISOR);
	int result = NO_ANSWER;

	if (patience_gave_up_on(supervisor))
		return no_answer(true, error);
	while (result == NO_ANSWER && instance_is_alive(instance) &&
	       !run_is_deleted(instance->fd)) {
		result = ask(&instance->files[FILE_CONTROL], &reload, &patience, error);
		if (result == NO_ANSWER && !patience_pause(&patience)) {
			patience_give_up_on(supervisor);
			return no_answer(true, error);
		}
	}
	if (result != NO_ANSWER)
		return result;
	return run_is_deleted(instance->fd) ? NOT_ATTACHED : no_answer(false, error);
}

static int ask_set(const struct set_file *set, const struct question *question, struct error *error)
{
	struct patience patience = patience_with_set(set->number);
	int result;

	do
		result = ask(&set->control, question, &patience, error);
	while (result == NO_ANSWER && lock_holder(set->fd, LOCK_SET) && patience_pause(&patience));
	return result == NO_ANSWER && !lock_holder(set->fd, LOCK_SET) ? 0 : result;
}

int client_reload_set(const struct set_file *set, struct remarks *remarks, struct error *error)
{
	int result = ask_set(set, &(struct question){REQUEST_RELOAD, .remarks = remarks}, error);

	if (result != NO_ANSWER)
		return result;
	patience_give_up_on(lock_holder(set->fd, LOCK_SET));
	return no_answer(true, error);
}

int client_shrink_set(const struct set_file *set, enum request_code request, const char *word,
		      struct error *error)
{
	pid_t pid = lock_holder(set->fd, LOCK_SET);
	int process = open_holder(set->fd, LOCK_SET);
	int result = ask_set(set, &(struct question){request, .word = word}, error);

	if (result == NO_ANSWER && check_reachable(pid, error))
		result = -1;
	else if (result == NO_ANSWER)
		result = kill_hung(process)
				 ? 0
				 : fail(error, "cannot stop the running nixdp, process %d", pid);
	if (process >= 0) {
		if (!result && !lock_holder(set->fd, LOCK_SET))
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}
