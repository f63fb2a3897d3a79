// SPDX-License-Identifier: MIT
#include "supervisor/confine.h"

#include <errno.h>
#include <linux/bpf.h>
#include <linux/netlink.h>
#include <linux/sockios.h>
#include <pwd.h>
#include <seccomp.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include "base/memory.h"

int confine_to_user(const char *user, struct error *error)
{
	const struct passwd *account = getpwnam(user);

	if (!account || account->pw_uid == 0)
		return fail(error, "'%s' is not an unprivileged user; name another with --user",
			    user);
	/* The last call empties every capability set, and sets no_new_privs. */
	if (cap_setgroups(account->pw_gid, 0, NULL) || cap_setuid(account->pw_uid) ||
	    cap_set_mode(CAP_MODE_NOPRIV))
		return fail_errno(error, "cannot become user '%s'", user);
	return 0;
}

/* Names that an architecture lacks are passed over. */
/* clang-format off */
static const char *const allowed[] = {
	/* Memory */
	"brk", "madvise", "mremap", "munmap", "sysinfo",
	/* Time, chance, and who we are */
	"clock_gettime", "clock_gettime64", "gettimeofday", "time", "getrandom", "getpid", "getppid",
	"gettid", "uname",
	/* Waiting */
	"epoll_create1", "epoll_ctl", "epoll_pwait", "epoll_pwait2", "epoll_wait", "futex",
	"futex_time64", "restart_syscall",
	/* Descriptors that it has */
	"accept4", "bind", "close", "getsockname", "getsockopt", "readv", "recv", "recvfrom",
	"recvmmsg", "recvmmsg_time64", "recvmsg", "send", "sendmmsg", "sendmsg", "sendto",
	"setsockopt", "writev",
	/* Ending */
	"exit", "exit_group", "rt_sigprocmask", "rt_sigreturn", "sigreturn",
};

/* libc and the libraries may look for optional files, and do without them. */
static const char *const refused[] = {
	"access", "faccessat", "faccessat2", "fstatat64", "newfstatat", "open", "openat", "stat",
	"stat64", "statx",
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

static int add_rules(scmp_filter_ctx filter, int probe)
{
	const struct condition conditions[] = {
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
	int result = 0;

	for (size_t i = 0; i < ARRAY_SIZE(allowed) && !result; i++)
		result = add_rule(filter, SCMP_ACT_ALLOW, &(struct condition){.call = allowed[i]});
	for (size_t i = 0; i < ARRAY_SIZE(refused) && !result; i++)
		result = add_rule(filter, SCMP_ACT_ERRNO(EACCES),
				  &(struct condition){.call = refused[i]});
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
