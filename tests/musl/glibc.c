// SPDX-License-Identifier: MIT
/*
 * What Debian's archives call and musl lacks, but for the mere aliases in tests/musl.mk. Most are
 * the forms that _FORTIFY_SOURCE picks. nixdp's own code can't call these, since musl declares
 * none.
 */
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/select.h>

#pragma GCC diagnostic ignored "-Wformat-nonliteral"

/* Gives a function the name that glibc has for it. */
#define AS(name, declaration)       \
	declaration __asm__(#name); \
	declaration

AS(__fdelt_chk, long word_of_descriptor(long fd))
{
	return fd / NFDBITS;
}

AS(__vdprintf_chk, int checked_vdprintf(int fd, int level, const char *format, va_list list))
{
	(void)level;
	return vdprintf(fd, format, list);
}

AS(__vfprintf_chk, int checked_vfprintf(FILE *file, int level, const char *format, va_list list))
{
	(void)level;
	return vfprintf(file, format, list);
}

AS(__vsnprintf_chk, int checked_vsnprintf(char *out, size_t size, int level, size_t room,
					  const char *format, va_list list))
{
	(void)level;
	if (size > room)
		abort();
	return vsnprintf(out, size, format, list);
}

AS(__fprintf_chk, int checked_fprintf(FILE *file, int level, const char *format, ...))
{
	va_list list;
	int result;

	va_start(list, format);
	result = checked_vfprintf(file, level, format, list);
	va_end(list);
	return result;
}

AS(__snprintf_chk,
   int checked_snprintf(char *out, size_t size, int level, size_t room, const char *format, ...))
{
	va_list list;
	int result;

	va_start(list, format);
	result = checked_vsnprintf(out, size, level, room, format, list);
	va_end(list);
	return result;
}

AS(__sprintf_chk, int checked_sprintf(char *out, int level, size_t room, const char *format, ...))
{
	va_list list;
	int result;

	va_start(list, format);
	result = checked_vsnprintf(out, room < INT_MAX ? room : INT_MAX, level, room, format, list);
	va_end(list);
	return result;
}

AS(arc4random_buf, void random_bytes(void *bytes, size_t size))
{
	if (getrandom(bytes, size, 0) != (ssize_t)size)
		abort();
}

AS(arc4random, unsigned int random_word(void))
{
	unsigned int word;

	random_bytes(&word, sizeof(word));
	return word;
}
