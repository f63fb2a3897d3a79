// SPDX-License-Identifier: MIT
#include "host/capabilities.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>
#include <unistd.h>

static const cap_value_t raw = CAP_NET_RAW;

bool capabilities_include(cap_t held, cap_value_t capability, cap_flag_t set)
{
	cap_flag_value_t value = CAP_CLEAR;

	cap_get_flag(held, capability, set, &value);
	return value == CAP_SET;
}

/* If this fails, so does opening the socket, which says why. */
void capabilities_raise_raw(void)
{
	cap_t held = cap_get_proc();

	if (capabilities_include(held, raw, CAP_PERMITTED) &&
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

	if (held && (geteuid() == 0 || !capabilities_include(held, raw, CAP_PERMITTED))) {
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
	bool withheld = geteuid() == 0 || cap_get_bound(raw) != 1 ||
			prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1;
	struct statvfs mount;
	const char *quote;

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
