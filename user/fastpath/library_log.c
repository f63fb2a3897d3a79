// SPDX-License-Identifier: MIT
#include "fastpath/library_log.h"

#include <bpf/libbpf.h>
#include <stdlib.h>
#include <string.h>
#include <xdp/libxdp.h>

#include "base/log.h"

static char cause[256];

PRINTF_LIKE(1, 0) static int capture(const char *format, va_list arguments)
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
	return level == LIBBPF_DEBUG ? 0 : capture(format, arguments);
}

PRINTF_LIKE(2, 0)
static int from_libxdp(enum libxdp_print_level level, const char *format, va_list arguments)
{
	(void)level;
	return capture(format, arguments);
}

void library_log_capture(void)
{
	cause[0] = '\0';
	libbpf_set_print(from_libbpf);
	libxdp_set_print(from_libxdp);
}

const char *library_log_cause(int number)
{
	static struct string fallback;

	fallback = error_cause(number);
	return cause[0] ? cause : fallback.text;
}
