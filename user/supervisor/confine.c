// SPDX-License-Identifier: MIT
#include "supervisor/confine.h"

#include <errno.h>
#include <linux/bpf.h>
#include <linux/netlink.h>
#include <linux/sockios.h>
#include <seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/accounts.h"
#include "host/capabilities.h"

/* musl lacks it, and clashes with the kernel's header. */
#ifndef PR_SET_VMA
#define PR_SET_VMA 0x53564d41
#endif

/* Calls that are newer than Linux 6.1, such as mseal. libc must be able to do without any. */
enum {
	NEWER_CALLS_FIRST = __NR_set_mempolicy_home_node + 1,
	NEWER_CALLS_COUNT = 60,
};

static int change_user(const char *user, struct error *error)
{
	struct account account;

	if (account_find(&account, user, error))
		return fail_within(error, "cannot become user '%s'", user);
	if (cap_setgroups(account.gid, 0, NULL) || cap_setuid(account.uid))
		return fail_errno(error, "cannot become user '%s'", user);
	return 0;
}

/* The filter must allow bind(), with which an unnamed socket could make a file. */
static int name_socket(int fd)
{
	const struct sockaddr any = {.sa_family = AF_UNIX};

	return bind(fd, &any, sizeof(any.sa_family));
}

int confine_to_user(const char *user, const int sockets[2], struct error *error)
{
	if (capabilities_have(RIGHT_USER) && change_user(user, error))
		return -1;
	/* This also empties the bounding set, if CAP_SETPCAP allows. No file is executed anyway. */
	cap_set_mode(CAP_MODE_NOPRIV);
	if (capabilities_drop_all(error))
		return -1;
	/* Other processes of its user must not trace it, or take its descriptors. */
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) ||
	    name_socket(sockets[0]) || name_socket(sockets[1]))
		return fail_errno(error, "cannot confine the worker");
	return 0;
}

/* Names that an architecture lacks are passed over. */
/* clang-format off */
static const char *const allowed[] = {
	/* Memory */
	"brk", "madvise", "mremap", "munmap", "sysinfo",
	/* Time, chance, and who we are */
	"clock_getres", "clock_getres_time64", "clock_gettime", "clock_gettime64", "gettimeofday",
	"time", "getrandom", "getpid", "getppid", "gettid", "uname",
	/* These can't fail, so their callers would take an error for an ID */
	"getegid", "getegid32", "geteuid", "geteuid32", "getgid", "getgid32", "getuid", "getuid32",
	/* Waiting */
	"epoll_create1", "epoll_ctl", "epoll_pwait", "epoll_pwait2", "epoll_wait", "futex",
	"futex_time64", "restart_syscall", "sched_yield",
	/* Descriptors that it has */
	"accept4", "bind", "close", "getsockname", "getsockopt", "read", "readv", "recv", "recvfrom",
	"recvmmsg", "recvmmsg_time64", "recvmsg", "send", "sendmmsg", "sendmsg", "sendto",
	"setsockopt", "write", "writev",
	/* Ending */
	"exit", "exit_group", "rt_sigprocmask", "rt_sigreturn", "sigreturn",
};

/* libc and the libraries may look for optional files, and do without them. */
static const char *const refused[] = {
	"access", "faccessat", "faccessat2", "fstat", "fstat64", "fstatat64", "fstatfs", "fstatfs64",
	"getcwd", "lstat", "lstat64", "newfstatat", "open", "openat", "openat2", "readlink",
	"readlinkat", "stat", "stat64", "statfs", "statfs64", "statx",
};

/* They also do without these, which tune a process or ask about the machine. */
static const char *const absent[] = {
	"getcpu", "getrlimit", "membarrier", "prlimit64", "rseq", "rt_sigaction",
	"sched_getaffinity", "set_robust_list", "sigaltstack", "ugetrlimit",
};
/* clang-format on */

struct condition {
	const char *call;
	unsigned int count;
	struct scmp_arg_cmp arguments[2];
};

/* The kernel reads only the low half of an int. */
#define IS(argument, value)                                                 \
	{                                                                   \
		argument, SCMP_CMP_MASKED_EQ, UINT32_MAX, (uint32_t)(value) \
	}
#define LACKS(argument, bits)                         \
	{                                             \
		argument, SCMP_CMP_MASKED_EQ, bits, 0 \
	}

static int add_rule(scmp_filter_ctx filter, uint32_t action, const struct condition *condition)
{
	int call = seccomp_syscall_resolve_name(condition->call);

	return call == __NR_SCMP_ERROR
		       ? 0
		       : seccomp_rule_add_array(filter, action, call, condition->count,
						condition->arguments);
}

static int add_calls(scmp_filter_ctx filter, uint32_t action, const char *const *calls,
		     size_t count)
{
	int result = 0;

	for (size_t i = 0; i < count && !result; i++)
		result = add_rule(filter, action, &(struct condition){.call = calls[i]});
	return result;
}

static int add_rules(scmp_filter_ctx filter, int probe)
{
	const struct {
		int number;
		struct condition condition;
	} failures[] = {
		/* glibc then stops naming its mappings. */
		{EINVAL, {"prctl", 1, {IS(0, PR_SET_VMA)}}},
		/* syslog(), and stdio when it flushes at exit. */
		{EACCES, {"socket", 2, {IS(0, AF_UNIX), IS(1, SOCK_DGRAM | SOCK_CLOEXEC)}}},
		{ESPIPE, {.call = "lseek"}},
		{ESPIPE, {.call = "_llseek"}},
	};
	const struct condition conditions[] = {
		/* abort(), so that a failed assertion is not reported as a forbidden call. */
		{"tgkill", 2, {IS(0, getpid()), IS(2, SIGABRT)}},
		{"mmap", 1, {LACKS(2, PROT_EXEC)}},
		{"mmap2", 1, {LACKS(2, PROT_EXEC)}},
		{"mprotect", 1, {LACKS(2, PROT_EXEC)}},
		{"socket", 2, {IS(0, AF_NETLINK), IS(2, NETLINK_ROUTE)}},
		{"socket", 2, {IS(0, AF_NETLINK), IS(2, NETLINK_GENERIC)}},
		{"connect", 1, {IS(0, probe)}},
		{"ioctl", 1, {IS(1, FIONREAD)}},
		{"ioctl", 1, {IS(1, SIOCETHTOOL)}},
		{"bpf", 1, {IS(0, BPF_MAP_LOOKUP_ELEM)}},
		{"bpf", 1, {IS(0, BPF_MAP_UPDATE_ELEM)}},
		{"bpf", 1, {IS(0, BPF_MAP_DELETE_ELEM)}},
		{"bpf", 1, {IS(0, BPF_OBJ_GET_INFO_BY_FD)}},
	};
	int result = add_calls(filter, SCMP_ACT_ALLOW, allowed, ARRAY_SIZE(allowed));

	if (!result)
		result = add_calls(filter, SCMP_ACT_ERRNO(EACCES), refused, ARRAY_SIZE(refused));
	if (!result)
		result = add_calls(filter, SCMP_ACT_ERRNO(ENOSYS), absent, ARRAY_SIZE(absent));
	/* By number, since libseccomp may not know their names. */
	for (int i = 0; i < NEWER_CALLS_COUNT && !result; i++)
		result = seccomp_rule_add(filter, SCMP_ACT_ERRNO(ENOSYS), NEWER_CALLS_FIRST + i, 0);
	for (size_t i = 0; i < ARRAY_SIZE(failures) && !result; i++)
		result = add_rule(filter, SCMP_ACT_ERRNO(failures[i].number),
				  &failures[i].condition);
	for (size_t i = 0; i < ARRAY_SIZE(conditions) && !result; i++)
		result = add_rule(filter, SCMP_ACT_ALLOW, &conditions[i]);
	return result;
}

int confine_system_calls(int probe, struct error *error)
{
	static const struct rlimit nothing = {0, 0};
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
	int result = filter ? add_rules(filter, probe) : -ENOSYS;

	/* A worker that kept a descriptor of its state file still can't write through it. */
	if (!result && setrlimit(RLIMIT_FSIZE, &nothing))
		result = -errno;
	if (!result)
		result = seccomp_attr_set(filter, SCMP_FLTATR_API_SYSRAWRC, 1);
	if (!result)
		result = seccomp_load(filter);
	seccomp_release(filter);
	return result ? fail(error, "cannot confine the worker with seccomp: %s", strerror(-result))
		      : 0;
}
