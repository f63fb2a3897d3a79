// SPDX-License-Identifier: MIT
/* The worker's system-call filter. The wire tests show that it allows enough. */
#include <errno.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "supervisor/confine.h"
#include "unit/check.h"

enum {
	PROBE = 900,
	KILLED = -1,
};

/* The errno that a confined process gets from a call, or KILLED. */
static int outcome_of(const long call[])
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		struct error error;
		long result;

		prctl(PR_SET_DUMPABLE, 0);
		if (confine_system_calls(PROBE, &error))
			_exit(UINT8_MAX);
		result = syscall(call[0], call[1], call[2], call[3], call[4]);
		syscall(SYS_exit_group, result < 0 ? errno : 0);
	}
	assert_int_equal(waitpid(pid, &status, 0), pid);
	return WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS ? KILLED : WEXITSTATUS(status);
}

#define assert_call(expected, ...) \
	assert_int_equal(outcome_of((const long[5]){__VA_ARGS__}), expected)

static void it_can_reach_no_file(void **state)
{
	(void)state;
	assert_call(EACCES, SYS_openat, AT_FDCWD, (long)"/etc/passwd", O_RDONLY);
	assert_call(EACCES, SYS_statx, AT_FDCWD, (long)"/");
	assert_call(KILLED, SYS_unlinkat, AT_FDCWD, (long)"");
	assert_call(KILLED, SYS_ftruncate, PROBE);
	assert_call(KILLED, SYS_fcntl, PROBE, F_SETLK);
}

static void it_can_touch_no_process_and_run_no_new_code(void **state)
{
	(void)state;
	assert_call(KILLED, SYS_kill, getpid(), 0);
	assert_call(KILLED, SYS_clone3);
	assert_call(KILLED, SYS_execve, (long)"");
	assert_call(KILLED, SYS_mprotect, 0, 0, PROT_READ | PROT_EXEC);
	assert_call(KILLED, SYS_ioctl, PROBE, TIOCSTI);
	assert_call(EBADF, SYS_ioctl, PROBE, FIONREAD);
}

static void it_gets_no_socket_or_bpf_object_but_its_own(void **state)
{
	(void)state;
	assert_call(0, SYS_socket, AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
	assert_call(KILLED, SYS_socket, AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER);
	assert_call(KILLED, SYS_socket, AF_INET6, SOCK_DGRAM);
	assert_call(KILLED, SYS_socket, AF_UNIX, SOCK_STREAM);
	assert_call(EBADF, SYS_connect, PROBE);
	assert_call(KILLED, SYS_connect, PROBE + 1);
	assert_call(KILLED, SYS_bpf, BPF_PROG_LOAD);
	assert_call(KILLED, SYS_bpf, BPF_MAP_GET_FD_BY_ID);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_can_reach_no_file),
		cmocka_unit_test(it_can_touch_no_process_and_run_no_new_code),
		cmocka_unit_test(it_gets_no_socket_or_bpf_object_but_its_own),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
