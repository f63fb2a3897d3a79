// SPDX-License-Identifier: MIT
#include "fastpath/leak_guard.h"

#include <bpf/bpf.h>
#include <unistd.h>

void leak_guard_begin(struct leak_guard *guard)
{
	for (int fd = 0; fd < LEAK_GUARD_DESCRIPTORS; fd++)
		guard->before[fd] = (struct pollfd){.fd = fd};
	poll(guard->before, LEAK_GUARD_DESCRIPTORS, 0);
}

void leak_guard_end(const struct leak_guard *guard)
{
	for (int fd = 0; fd < LEAK_GUARD_DESCRIPTORS; fd++) {
		__u32 info = 0;
		__u32 size = 0;

		if (guard->before[fd].revents & POLLNVAL &&
		    bpf_obj_get_info_by_fd(fd, &info, &size) == 0)
			close(fd);
	}
}
