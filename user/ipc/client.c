// SPDX-License-Identifier: MIT
#include "ipc/client.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "fastpath/counters.h"
#include "fastpath/hook.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "host/process.h"

enum {
	POLL_PAUSE_US = 2000,
	RELOAD_TIMEOUT_MS = 120000,
};

int client_check_reachable(const struct instance *instance, struct error *error)
{
	if (instance_holder(instance, LOCK_SUPERVISOR) < 0)
		return fail(error,
			    "its nixdp runs in another PID namespace; run this command there");
	return 0;
}

static bool signal_and_wait(const struct instance *instance, int process, int signal)
{
	uint64_t deadline = clock_ms() + CONTROL_TIMEOUT_MS;

	pidfd_send_signal(process, signal, NULL, 0);
	while (instance_holder(instance, LOCK_SUPERVISOR)) {
		if (clock_ms() > deadline)
			return false;
		usleep(POLL_PAUSE_US);
	}
	return true;
}

int client_retire(const struct instance *instance, bool await_exit, struct error *error)
{
	pid_t pid = instance_holder(instance, LOCK_SUPERVISOR);
	int process = pid > 0 ? pidfd_open(pid, 0) : -1;
	int result = 0;

	/* If the lock is still held now, the descriptor stands for its holder and no other. */
	if (instance_holder(instance, LOCK_SUPERVISOR) &&
	    !signal_and_wait(instance, process, SIGUSR1) &&
	    !signal_and_wait(instance, process, SIGKILL))
		result = fail(error, "cannot stop the running nixdp, process %d", pid);
	if (process >= 0) {
		if (!result && await_exit)
			wait_readable(process, CONTROL_TIMEOUT_MS);
		close(process);
	}
	return result;
}

static int dismantle(const struct instance *instance, struct error *error)
{
	bool attached = instance->state || instance_holder(instance, LOCK_SUPERVISOR);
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
	return attached || removed ? 0 : fail(error, "not attached");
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

bool client_was_detached(const struct instance *instance)
{
	struct stat file;

	return fstat(instance->fd, &file) == 0 && !file.st_nlink;
}

static bool is_changing(const struct instance *instance)
{
	return instance_holder(instance, LOCK_CHANGE) != 0;
}

static bool is_alive(const struct instance *instance)
{
	return instance_holder(instance, LOCK_SUPERVISOR) || is_changing(instance);
}

static bool is_orphan(int index)
{
	struct instance instance;
	struct error unused;
	struct link link;
	bool orphan;

	if (link_by_index(&link, index, &unused) == 0 || errno != ENODEV ||
	    instance_open(&instance, index, &unused))
		return false;
	orphan = !is_alive(&instance);
	instance_close(&instance);
	return orphan;
}

void client_sweep(void)
{
	struct error unused;
	size_t count;
	int *indexes;

	instance_list(&indexes, &count, &unused);
	for (size_t i = 0; i < count; i++)
		if (is_orphan(indexes[i]) && client_detach(indexes[i], &unused) == 0)
			xdp_hook_forget(indexes[i]);
	free(indexes);
}

int client_reload(const struct instance *instance, struct error *error)
{
	uint64_t deadline = clock_ms() + RELOAD_TIMEOUT_MS;
	int fd = control_request(instance, FILE_CONTROL, REQUEST_RELOAD);
	ssize_t size = -1;

	if (fd >= 0) {
		do
			size = recv(fd, error->text, sizeof(error->text) - 1, 0);
		while (size < 0 && (errno == EAGAIN || errno == EINTR) && is_changing(instance) &&
		       clock_ms() < deadline);
		close(fd);
	}
	if (size <= 0)
		return fail(error, "the control plane is not %s; attach again",
			    is_alive(instance) ? "responding" : "running");
	error->text[size] = '\0';
	return error->text[0] ? -1 : 0;
}

json_t *client_read(FILE *stream)
{
	char *line = NULL;
	size_t size = 0;
	json_t *value = getline(&line, &size, stream) > 0 ? json_loads(line, 0, NULL) : NULL;

	free(line);
	return value;
}

json_t *client_ask(const struct instance *instance, enum request_code request, FILE **stream)
{
	uint64_t deadline = clock_ms() + CONTROL_TIMEOUT_MS;

	while (is_alive(instance) && clock_ms() < deadline) {
		int fd = control_request(instance, FILE_INFO, request);
		FILE *connection = fd < 0 ? NULL : fdopen(fd, "r");
		json_t *answer = connection ? client_read(connection) : NULL;

		if (answer && stream)
			*stream = connection;
		else if (connection)
			fclose(connection);
		if (answer)
			return answer;
		usleep(POLL_PAUSE_US);
	}
	return NULL;
}

json_t *client_status(const struct instance *instance, const struct link *link)
{
	json_t *status = client_ask(instance, REQUEST_STATUS, NULL);
	bool alive = is_alive(instance);

	if (status)
		return status;
	return json_pack("{so si ss s[s]}", "interface", json_text(link->name), "ifindex",
			 link->index, "health", alive ? "unresponsive" : "dead", "warnings",
			 alive ? "the control plane is not responding, so nothing answers; "
				 "attach again, or detach"
			       : "the control plane has died, so nothing answers; "
				 "attach again, or detach");
}

int client_counters(const struct instance *instance, struct ni_counters *xdp,
		    struct ni_counters *control, struct error *error)
{
	uint32_t id = instance->state->counters_map;
	int fd = counters_open(id);
	int result;

	*control = instance->state->counters;
	*xdp = (struct ni_counters){0};
	if (fd < 0)
		return id && errno == EPERM
			       ? fail(error, "reading XDP's counters needs CAP_SYS_ADMIN")
			       : 0;
	result = counters_read(fd, xdp, error);
	close(fd);
	return result;
}
