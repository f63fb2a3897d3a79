// SPDX-License-Identifier: MIT
#include "fastpath/libraries.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xdp/libxdp.h>

#include "base/log.h"

static char cause[256];

PRINTF_LIKE(1, 0) static int take(const char *format, va_list arguments)
{
	static const char marker[] = "Kernel error message: ";
	char message[1024];
	const char *found;

	vsnprintf(message, sizeof(message), format, arguments);
	message[strcspn(message, "\n")] = '\0';
	found = strstr(message, marker);
	if (found)
		snprintf(cause, sizeof(cause), "%s", found + strlen(marker));
	if (getenv("NIXDP_DEBUG"))
		log_info("%s", message);
	return 0;
}

PRINTF_LIKE(2, 0)
static int from_libbpf(enum libbpf_print_level level, const char *format, va_list arguments)
{
	return level == LIBBPF_DEBUG ? 0 : take(format, arguments);
}

PRINTF_LIKE(2, 0)
static int from_libxdp(enum libxdp_print_level level, const char *format, va_list arguments)
{
	(void)level;
	return take(format, arguments);
}

void library_log_capture(void)
{
	cause[0] = '\0';
	libbpf_set_print(from_libbpf);
	libxdp_set_print(from_libxdp);
}

const char *library_log_cause(int number)
{
	return cause[0] ? cause : strerror(number);
}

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
