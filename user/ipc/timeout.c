// SPDX-License-Identifier: MIT
#include "ipc/timeout.h"

#include <signal.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "host/processes.h"
#include "ipc/control.h"

enum {
	LOCK_PAUSE_US = 5000,
	/* For a process whose CPU time can't be read, or that spins. */
	HUNG_FOR_MS = 1000,
};

static const struct {
	uint64_t silence_ms; /* since the start, or the last progress */
	uint64_t limit_ms;   /* whatever the progress */
	/* Without progress, for a process that waits for a CPU, or for a NIC to reset. */
	uint64_t active_ms;
} lengths[] = {
	[TIMEOUT_FULL] = {CONTROL_TIMEOUT_MS, 120000, 15000},
	[TIMEOUT_BRIEF] = {200, 600, CONTROL_TIMEOUT_MS},
};

/* Waiting anew for each link of a hung process would take minutes. */
static struct hung_process {
	pid_t pid;
	enum timeout_length length;
	uint64_t cpu_ns;
	uint64_t until_ms;
} * hung;
static size_t hung_count;

static struct hung_process *find_hung(const struct timeout *timeout)
{
	for (size_t i = 0; i < hung_count; i++)
		if (hung[i].pid == timeout->awaited && hung[i].length == timeout->length)
			return &hung[i];
	return NULL;
}

static bool is_known_to_hang(const struct timeout *timeout)
{
	const struct hung_process *known = find_hung(timeout);

	return known && (clock_ms() < known->until_ms ||
			 (known->cpu_ns && known->cpu_ns == process_cpu_ns(known->pid)));
}

static void remember_hang(const struct timeout *timeout)
{
	struct hung_process *known = find_hung(timeout);

	/* Those that can't be seen can't be told apart. */
	if (timeout->awaited <= 0)
		return;
	if (!known) {
		hung = grow(hung, hung_count, sizeof(*hung));
		known = &hung[hung_count++];
	}
	*known = (struct hung_process){timeout->awaited, timeout->length,
				       process_cpu_ns(timeout->awaited), clock_ms() + HUNG_FOR_MS};
}

struct timeout timeout_start(enum timeout_length length, pid_t awaited)
{
	return (struct timeout){length,     awaited, clock_ms(), process_cpu_ns(awaited),
				clock_ms(), 0};
}

/* One that has had a second on a CPU, and holds no lock to show for it, only spins. */
static bool is_held_up(const struct timeout *timeout)
{
	return process_is_active(timeout->awaited) &&
	       process_cpu_ns(timeout->awaited) < timeout->started_cpu_ns + NS_PER_SECOND;
}

bool timeout_has_time(struct timeout *timeout, pid_t busy)
{
	uint64_t now = clock_ms(), cpu_ns = process_cpu_ns(busy);
	uint64_t silence_ms = lengths[timeout->length].silence_ms;

	if (is_known_to_hang(timeout))
		return false;
	if (cpu_ns && cpu_ns != timeout->cpu_ns &&
	    now + silence_ms <= timeout->started_ms + lengths[timeout->length].limit_ms)
		timeout->progress_ms = now;
	timeout->cpu_ns = cpu_ns;
	if (now < timeout->progress_ms + silence_ms)
		return true;
	if (now < timeout->progress_ms + lengths[timeout->length].active_ms &&
	    (busy < 0 || process_is_active(busy) || is_held_up(timeout)))
		return true;
	remember_hang(timeout);
	return false;
}

int holder_open(int fd, int lock)
{
	pid_t pid = lock_holder(fd, lock);
	int process = pid > 0 ? process_open(pid) : -1;

	if (process >= 0 && lock_holder(fd, lock) != pid) {
		close(process);
		return -1;
	}
	return process;
}

int holder_kill(int process, pid_t pid, struct error *error)
{
	if (pid < 0)
		return fail(error, "a nixdp in another PID namespace hangs; end it there");
	if (process_signal(process, SIGKILL))
		return fail_errno(error, "cannot kill process %d, which hangs", pid);
	if (!wait_readable(process, CONTROL_TIMEOUT_MS))
		return fail(error, "process %d hangs, and does not end when it is killed", pid);
	log_warning(
		"killed process %d, which hung; any other link of its needs 'nixdp attach' again",
		pid);
	return 0;
}

int timeout_await_lock(struct timeout *timeout, int fd, int lock, struct error *error)
{
	pid_t holder = lock_holder(fd, lock);
	int process, result;

	usleep(LOCK_PAUSE_US);
	if (holder != timeout->awaited)
		*timeout = timeout_start(TIMEOUT_FULL, holder);
	if (!holder || timeout_has_time(timeout, holder))
		return 0;
	if (holder > 0 && (!process_is_nixdp(holder) ||
			   clock_ms() - timeout->started_ms >= lengths[TIMEOUT_FULL].limit_ms))
		return fail(error, "process %d does not let go of its lock in %s; end that process",
			    holder, RUN_DIRECTORY);
	process = holder_open(fd, lock);
	result = lock_holder(fd, lock) == holder ? holder_kill(process, holder, error) : 0;
	close_if_open(process);
	return result;
}
