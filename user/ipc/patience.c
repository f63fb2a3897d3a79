// SPDX-License-Identifier: MIT
#include "ipc/patience.h"

#include <unistd.h>

#include "base/loop.h"
#include "ipc/control.h"
#include "ipc/set_file.h"

enum {
	LIMIT_MS = 120000,
	LOOK_MS = 50,
	PAUSE_US = 1000,
	MEMORY_MS = 1000,
};

static pid_t hung;
static uint64_t hung_until_ms;

struct patience patience_with_set(int number)
{
	return (struct patience){NULL, number, clock_ms() + CONTROL_TIMEOUT_MS,
				 clock_ms() + LIMIT_MS};
}

struct patience patience_with_link(const struct instance *instance)
{
	struct patience patience = patience_with_set(instance->record.set);

	patience.instance = instance;
	return patience;
}

bool patience_lasts(struct patience *patience)
{
	if ((patience->instance && lock_holder(patience->instance->fd, LOCK_CHANGE)) ||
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
