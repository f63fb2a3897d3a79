// SPDX-License-Identifier: MIT
#include "host/capabilities.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/memory.h"

#define ADD_THAT "add that to its container (--cap-add) or its unit"

static const cap_value_t raw = CAP_NET_RAW;

static const struct {
	const char *name;
	cap_value_t value;
	enum rights right;
} needs[] = {
	{"CAP_BPF", CAP_BPF, RIGHT_LOAD},
	{"CAP_PERFMON", CAP_PERFMON, RIGHT_LOAD},
	{"CAP_NET_ADMIN", CAP_NET_ADMIN, RIGHT_HOOKS},
	{"CAP_NET_RAW", CAP_NET_RAW, RIGHT_SOCKETS},
	{"CAP_SETUID", CAP_SETUID, RIGHT_USER},
	{"CAP_SETGID", CAP_SETGID, RIGHT_USER},
	{"CAP_KILL", CAP_KILL, RIGHT_USER},
	{"CAP_SYS_ADMIN", CAP_SYS_ADMIN, RIGHT_ADMIN},
};

/* False if `held` is NULL. */
static bool includes(cap_t held, cap_value_t capability, cap_flag_t set)
{
	cap_flag_value_t value = CAP_CLEAR;

	cap_get_flag(held, capability, set, &value);
	return value == CAP_SET;
}

static struct string missing_from(cap_flag_t set, enum rights rights)
{
	cap_t held = cap_get_proc();
	struct string missing = {""};

	/* The kernel takes it for both of those. */
	if (includes(held, CAP_SYS_ADMIN, set))
		rights &= ~RIGHT_LOAD;
	for (size_t i = 0; i < ARRAY_SIZE(needs); i++)
		if (needs[i].right & rights && !includes(held, needs[i].value, set))
			string_append(&missing, ", ", "%s", needs[i].name);
	cap_free(held);
	return missing;
}

struct string capabilities_missing(enum rights rights)
{
	return missing_from(CAP_EFFECTIVE, rights);
}

bool capabilities_have(enum rights rights)
{
	return !capabilities_missing(rights).text[0];
}

int capabilities_check(enum rights rights, struct error *error)
{
	const char *remedy = "run as root, or give this user that as an ambient capability";

	if (capabilities_have(rights))
		return 0;
	if (geteuid() == 0)
		remedy = ADD_THAT;
	else if (getauxval(AT_SECURE) && !missing_from(CAP_INHERITABLE, rights).text[0])
		remedy =
			"a file's own capabilities cancel ambient ones, so use a copy without them";
	return fail(error, "this process lacks %s; %s", capabilities_missing(rights).text, remedy);
}

bool capabilities_privileged(void)
{
	return geteuid() == 0 || capabilities_have(RIGHT_SOCKETS);
}

/* If this fails, so does opening the socket, which says why. */
void capabilities_raise_raw(void)
{
	cap_t held = cap_get_proc();

	if (includes(held, raw, CAP_PERMITTED) &&
	    !cap_set_flag(held, CAP_EFFECTIVE, 1, &raw, CAP_SET))
		cap_set_proc(held);
	cap_free(held);
}

static int set_and_free(cap_t wanted, struct error *error)
{
	int result = wanted && !cap_set_proc(wanted)
			     ? 0
			     : fail_errno(error, "cannot give up capabilities");

	cap_free(wanted);
	return result;
}

int capabilities_drop_raw(struct error *error)
{
	cap_t held = cap_get_proc();

	if (held && (geteuid() == 0 || !includes(held, raw, CAP_PERMITTED) ||
		     cap_get_ambient(raw) == 1 || capabilities_have(RIGHT_HOOKS))) {
		cap_free(held);
		return 0;
	}
	cap_set_flag(held, CAP_EFFECTIVE, 1, &raw, CAP_CLEAR);
	cap_set_flag(held, CAP_PERMITTED, 1, &raw, CAP_CLEAR);
	return set_and_free(held, error);
}

int capabilities_fail_raw(struct error *error)
{
	char buffer[PATH_MAX];
	/* setcap refuses a symbolic link, as the one in sbin is. */
	const char *path = realpath("/proc/self/exe", buffer);
	bool withheld = cap_get_bound(raw) != 1 || prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1;
	struct statvfs mount;
	const char *quote;

	if (geteuid() == 0)
		return fail(error, "asking takes CAP_NET_RAW, which this container or sandbox "
				   "withholds; " ADD_THAT);
	error_set(error, 0, "asking takes CAP_NET_RAW%s use sudo",
		  withheld ? ", which this container or sandbox withholds; outside it," : ";");
	/* A file's capabilities count for nothing there. */
	if (path && statvfs(path, &mount) == 0 && mount.f_flag & ST_NOSUID)
		return -1;
	if (!path || strchr(path, '\''))
		path = "PATH_OF_NIXDP";
	quote = strpbrk(path, " \t!\"#$&()*;<>?[\\]`{|}~") ? "'" : "";
	error_append(error, ", ", "or let every user ask with: sudo setcap cap_net_raw+p %s%s%s",
		     quote, path, quote);
	return -1;
}

int capabilities_drop_all(struct error *error)
{
	return set_and_free(cap_init(), error);
}
