// SPDX-License-Identifier: MIT
/*
 * The static file has these in place of libc's, which would load the host's NSS modules into a
 * libc that they were not built for. They read only /etc/passwd.
 */
#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>

/* By name, or if that is NULL by ID. Sets errno to ENOENT if the entry or the file is missing. */
static struct passwd *find(const char *name, uid_t uid)
{
	FILE *file = fopen("/etc/passwd", "re");
	struct passwd *entry;
	int cause;

	if (!file)
		return NULL;
	/* A line that starts with a sign refers to NIS, and has no IDs of its own. */
	do
		entry = fgetpwent(file);
	while (entry && (strchr("+-", entry->pw_name[0]) ||
			 (name ? strcmp(entry->pw_name, name) != 0 : entry->pw_uid != uid)));
	cause = feof(file) ? ENOENT : errno;
	fclose(file);
	errno = cause;
	return entry;
}

struct passwd *getpwnam(const char *name)
{
	return find(name, 0);
}

struct passwd *getpwuid(uid_t uid)
{
	return find(NULL, uid);
}
