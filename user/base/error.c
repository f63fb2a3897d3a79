// SPDX-License-Identifier: MIT
#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* The limits are not read, since a worker may not ask for them. */
struct string error_cause(int number)
{
	struct string cause;

	string_set(&cause, "%s", strerror(number));
	if (number == EMFILE)
		string_append(&cause, "; ", "raise 'ulimit -n', or a unit's LimitNOFILE=");
	else if (number == ENFILE)
		string_append(&cause, "; ", "raise the sysctl fs.file-max");
	else if (number == EFBIG)
		string_append(&cause, "; ", "raise 'ulimit -f', or a unit's LimitFSIZE=");
	return cause;
}

static void append_cause(struct error *error, const char *cause)
{
	size_t used = strlen(error->text);

	snprintf(error->text + used, sizeof(error->text) - used, ": %.*s",
		 (int)(sizeof(error->text) - used), cause);
}

void error_set(struct error *error, int number, const char *format, ...)
{
	int saved = errno;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
	if (number)
		append_cause(error, error_cause(number < 0 ? saved : number).text);
	if (number == ERROR_FROM_SOCKET_OPTION && (saved == ENOMEM || saved == ENOBUFS))
		error_append(error, "; ", "raise the sysctl net.core.optmem_max");
	errno = saved;
}

void error_prefix(struct error *error, const char *format, ...)
{
	struct error cause = *error;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
	append_cause(error, cause.text);
}
