// SPDX-License-Identifier: MIT
#include "fastpath/leak_guard.h"

#include <bpf/bpf.h>
#include <poll.h>
#include <unistd.h>

void leak_guard_begin(struct leak_guard *guard)
{
	struct pollfd probes[LEAK_GUARD_DESCRIPTORS];
	int found = 0;

	*guard = (struct leak_guard){0};
	for (int first = 0; found < LEAK_GUARD_DESCRIPTORS; first += LEAK_GUARD_DESCRIPTORS) {
		for (int i = 0; i < LEAK_GUARD_DESCRIPTORS; i++)
			probes[i] = (struct pollfd){.fd = first + i};
		if (poll(probes, LEAK_GUARD_DESCRIPTORS, 0) < 0)
			return;
		for (int i = 0; i < LEAK_GUARD_DESCRIPTORS && found < LEAK_GUARD_DESCRIPTORS; i++)
			if (probes[i].revents & POLLNVAL)
				guard->unused[found++] = probes[i].fd;
	}
}

void leak_guard_end(const struct leak_guard *guard)
{
	for (int i = 0; i < LEAK_GUARD_DESCRIPTORS; i++) {
		__u32 info = 0;
		__u32 size = 0;

		if (guard->unused[i] && bpf_obj_get_info_by_fd(guard->unused[i], &info, &size) == 0)
			close(guard->unused[i]);
	}
}
