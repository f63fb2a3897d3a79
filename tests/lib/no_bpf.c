// SPDX-License-Identifier: MIT
/*
 * Preloaded, it refuses bpf() to all but root, as kernels before 5.19 do while
 * kernel.unprivileged_bpf_disabled is set.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
	ARGUMENTS = 5,
};

long syscall(long sysno, ...)
{
	long (*real)(long, ...) = (long (*)(long, ...))dlsym(RTLD_NEXT, "syscall");
	long each[ARGUMENTS];
	va_list arguments;

	if (sysno == SYS_bpf && geteuid()) {
		errno = EPERM;
		return -1;
	}
	va_start(arguments, sysno);
	for (int i = 0; i < ARGUMENTS; i++)
		each[i] = va_arg(arguments, long);
	va_end(arguments);
	return real(sysno, each[0], each[1], each[2], each[3], each[4]);
}
