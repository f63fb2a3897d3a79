// SPDX-License-Identifier: MIT
/* The worker's system-call filter. The wire tests show that it allows enough. */
#include <errno.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "supervisor/confine.h"
#include "unit/check.h"

enum {
	PROBE = 900,
	KILLED = -SIGSYS,
	MSEAL = __NR_set_mempolicy_home_node + 12,
};

/* What `act` returns in a confined process, or the negated signal that ends that. */
static int outcome_of(int (*act)(const long arguments[]), const long arguments[])
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		struct error error;

		prctl(PR_SET_DUMPABLE, 0);
		if (confine_system_calls(PROBE, &error))
			_exit(UINT8_MAX);
		syscall(SYS_exit_group, act(arguments));
	}
	assert_int_equal(waitpid(pid, &status, 0), pid);
	return WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status);
}

static int make_call(const long call[])
{
	return syscall(call[0], call[1], call[2], call[3], call[4]) < 0 ? errno : 0;
}

#define assert_call(expected, ...) \
	assert_int_equal(outcome_of(make_call, (const long[5]){__VA_ARGS__}), expected)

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
	assert_call(KILLED, SYS_tgkill, getpid(), 0, SIGABRT);
	assert_call(KILLED, SYS_prctl, PR_SET_DUMPABLE, 1);
	assert_call(KILLED, SYS_prctl, PR_SET_PDEATHSIG, 0);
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

static void harmless_calls_do_not_end_it(void **state)
{
	(void)state;
	assert_call(EINVAL, SYS_prctl, PR_SET_VMA, PR_SET_VMA_ANON_NAME);
	assert_call(ENOSYS, MSEAL);
	assert_call(ENOSYS, SYS_rseq);
	assert_call(ENOSYS, SYS_sched_getaffinity);
	assert_call(ENOSYS, SYS_prlimit64);
	assert_call(EACCES, SYS_fstat, STDERR_FILENO);
	assert_call(EACCES, SYS_readlinkat, AT_FDCWD, (long)"/etc/localtime");
	assert_call(ESPIPE, SYS_lseek, PROBE);
	assert_call(EBADF, SYS_write, PROBE);
	assert_call(0, SYS_geteuid);
	assert_call(0, SYS_sched_yield);
}

/* This needs the time zone's file too. */
static int log_in_vain(const long arguments[])
{
	(void)arguments;
	syslog(LOG_DEBUG, "no socket takes this");
	return 0;
}

static int print_to_stream(const long arguments[])
{
	FILE *stream = (FILE *)arguments[0];

	return fputs("text", stream) < 0 || fflush(stream);
}

/* As abort() does, which the sanitizer would precede with calls of its own. */
static int signal_itself(const long arguments[])
{
	return raise((int)arguments[0]);
}

static void libc_can_log_print_and_abort(void **state)
{
	FILE *null = fopen("/dev/null", "w");

	(void)state;
	assert_int_equal(outcome_of(log_in_vain, NULL), 0);
	assert_int_equal(outcome_of(print_to_stream, &(long){(long)null}), 0);
	assert_int_equal(outcome_of(signal_itself, &(long){SIGABRT}), -SIGABRT);
	assert_int_equal(outcome_of(signal_itself, &(long){SIGTERM}), KILLED);
	fclose(null);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_can_reach_no_file),
		cmocka_unit_test(it_can_touch_no_process_and_run_no_new_code),
		cmocka_unit_test(it_gets_no_socket_or_bpf_object_but_its_own),
		cmocka_unit_test(harmless_calls_do_not_end_it),
		cmocka_unit_test(libc_can_log_print_and_abort),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
