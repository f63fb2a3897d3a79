// SPDX-License-Identifier: MIT
#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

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
		append_cause(error, strerror(number == ERROR_FROM_ERRNO ? saved : number));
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
