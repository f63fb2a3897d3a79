// SPDX-License-Identifier: MIT
#include "host/accounts.h"

#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#define PASSWD_PATH "/etc/passwd"
#define NOBODY "nobody"
/* To the system calls, the next one means "no change". */
#define ID_MAX (UINT32_MAX - 1)

enum {
	/* What the kernel shows for an ID that it can't map, so no file should belong to it. */
	ID_NOBODY = 65534,
};

/* After a lookup that found nothing. A name service may report these for an entry that it lacks. */
static bool lookup_failed(void)
{
	return errno && errno != ENOENT && errno != ESRCH && errno != EBADF && errno != EPERM;
}

int account_find(struct account *account, const char *user, struct error *error)
{
	uint64_t number = ID_NOBODY;
	bool is_number = text_to_number(user, ID_MAX, &number);
	const struct passwd *entry;

	errno = 0;
	entry = getpwnam(user);
	if (!entry && is_number && !lookup_failed())
		entry = getpwuid((uid_t)number);
	if (!entry && lookup_failed())
		return fail_errno(error, "cannot look up the user");
	if (!entry && !is_number && strcmp(user, NOBODY) != 0) {
		if (access(PASSWD_PATH, R_OK))
			return fail(error,
				    "cannot read " PASSWD_PATH ": %s; give the user's number",
				    error_cause(errno).text);
		return fail(error,
			    "no such user; name an unprivileged account that exists, or "
			    "give a number from 1 to %u",
			    ID_MAX);
	}
	account->uid = entry ? entry->pw_uid : (uid_t)number;
	account->gid =
		entry && entry->pw_gid && entry->pw_gid <= ID_MAX ? entry->pw_gid : ID_NOBODY;
	if (!account->uid || account->uid > ID_MAX)
		return fail(error, "this user has ID %u; name an unprivileged account",
			    account->uid);
	return 0;
}
