// SPDX-License-Identifier: MIT
#include "ipc/client.h"

#include <signal.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "fastpath/hook.h"
#include "ipc/message.h"

enum {
	LIMIT_MS = 120000,
	LOOK_MS = 50,
	PAUSE_US = 1000,
	MEMORY_MS = 1000,
};

static pid_t hung;
static uint64_t hung_until_ms;

static struct patience patience_with_set(int number)
{
	return (struct patience){NULL, number, clock_ms() + CONTROL_TIMEOUT_MS,
				 clock_ms() + LIMIT_MS};
}

struct patience patience_with_link(const struct link_files *files)
{
	struct patience patience = patience_with_set(files->record.set);

	patience.files = files;
	return patience;
}

bool patience_lasts(struct patience *patience)
{
	if ((patience->files && lock_holder(patience->files->fd, LOCK_CHANGE)) ||
	    set_holder(patience->set, LOCK_BUSY))
		patience->deadline_ms = clock_ms() + CONTROL_TIMEOUT_MS;
	return clock_ms() < patience->deadline_ms && clock_ms() < patience->limit_ms;
}

bool patience_pause(struct patience *patience)
{
	usleep(PAUSE_US);
	return patience_lasts(patience);
}

bool patience_await(struct patience *patience, int fd)
{
	while (!wait_readable(fd, LOOK_MS))
		if (!patience_lasts(patience))
			return false;
	return true;
}

void patience_give_up_on(pid_t pid)
{
	hung = pid;
	hung_until_ms = clock_ms() + MEMORY_MS;
}

bool patience_gave_up_on(pid_t pid)
{
	return pid > 0 && pid == hung && clock_ms() < hung_until_ms;
}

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

int client_check_reachable(const struct link_files *files, struct error *error)
{
	return check_reachable(lock_holder(files->fd, LOCK_SUPERVISOR), error);
}

static void read_remarks(int fd, struct remarks *remarks)
{
	struct string remark;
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

void client_fetch_sockets(const struct link_files *files, struct raw_sockets *sockets)
{
	struct patience patience = patience_with_link(files);
	int fds[2];

	if (ask(&files->paths[FILE_CONTROL], &(struct question){REQUEST_SOCKETS, .fds = fds},
		&patience, IGNORE_ERROR) == 0)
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

static bool ask_to_leave(const struct link_files *files, int process)
{
	struct patience patience = patience_with_link(files);

	lock_try(files->fd, LOCK_WANTED);
	pidfd_send_signal(process, SIGUSR1, NULL, 0);
	while (lock_holder(files->fd, LOCK_SUPERVISOR) && patience_pause(&patience))
		continue;
	lock_release(files->fd, LOCK_WANTED);
	return !lock_holder(files->fd, LOCK_SUPERVISOR);
}

int client_retire(const struct link_files *files, bool await_exit, struct error *error)
{
	pid_t pid = lock_holder(files->fd, LOCK_SUPERVISOR);
	int process = open_holder(files->fd, LOCK_SUPERVISOR);
	int result = 0;

	if (!ask_to_leave(files, process)) {
		if (kill_hung(process))
			log_warning(
				"killed process %d, which hung; any other link of its needs 'nixdp attach' again",
				pid);
		else
			result = fail(error, "cannot stop the running nixdp, process %d", pid);
	}
	if (process >= 0) {
		/* A supervisor that will end gives up its set before its last link. */
		if (!result && await_exit && set_holder(files->record.set, LOCK_SET) != pid)
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}

static int dismantle(const struct link_files *files, struct error *error)
{
	bool attached = files->attached || lock_holder(files->fd, LOCK_SUPERVISOR);
	struct hooks hooks = link_files_hooks(files);
	int removed;

	if (client_check_reachable(files, error))
		return -1;
	/* The program goes first: if the driver won't let it, the instance goes on as it was. */
	removed = hook_remove_except(&hooks, 0, error);
	if (removed < 0 && !attached)
		link_files_remove(files);
	if (removed < 0 || client_retire(files, true, error))
		return -1;
	link_files_remove(files);
	return attached || removed ? 0 : NOT_ATTACHED;
}

int client_detach(int link, struct error *error)
{
	struct link_files files;
	int result;

	if (link_files_acquire(&files, link, error))
		return -1;
	result = dismantle(&files, error);
	link_files_close(&files);
	return result;
}

static int no_answer(bool alive, struct error *error)
{
	return fail(error, "the control plane is not %s; attach again",
		    alive ? "responding" : "running");
}

/* A supervisor that makes way for another drops the request, so that one is asked next. */
int client_reload(const struct link_files *files, struct remarks *remarks, struct error *error)
{
	const struct question reload = {REQUEST_RELOAD, .remarks = remarks};
	struct patience patience = patience_with_link(files);
	pid_t supervisor = lock_holder(files->fd, LOCK_SUPERVISOR);
	int result = NO_ANSWER;

	if (patience_gave_up_on(supervisor))
		return no_answer(true, error);
	while (result == NO_ANSWER && link_files_is_alive(files) && !run_is_deleted(files->fd)) {
		result = ask(&files->paths[FILE_CONTROL], &reload, &patience, error);
		if (result == NO_ANSWER && !patience_pause(&patience)) {
			patience_give_up_on(supervisor);
			return no_answer(true, error);
		}
	}
	if (result != NO_ANSWER)
		return result;
	return run_is_deleted(files->fd) ? NOT_ATTACHED : no_answer(false, error);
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
