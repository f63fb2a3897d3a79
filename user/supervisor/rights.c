// SPDX-License-Identifier: MIT
#include "supervisor/rights.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "host/accounts.h"
#include "host/capabilities.h"

static void name_own_user(char user[LOGIN_NAME_MAX])
{
	if (geteuid())
		snprintf(user, LOGIN_NAME_MAX, "%u", geteuid());
	else
		snprintf(user, LOGIN_NAME_MAX, "root");
}

int rights_choose_user(char user[LOGIN_NAME_MAX], const char *wanted, struct error *error)
{
	struct account account;

	snprintf(user, LOGIN_NAME_MAX, "%s", wanted);
	if (capabilities_have(RIGHT_USER))
		return 0;
	name_own_user(user);
	if (strcmp(wanted, setting_specs[SETTING_USER].default_value) == 0 ||
	    (account_find(&account, wanted, error) == 0 && account.uid == geteuid()))
		return 0;
	capabilities_check(RIGHT_USER, error);
	error_append(error, ", ", "or leave out the setting 'user'");
	return fail_within(error, "cannot run the worker as '%s'", wanted);
}

int rights_check(const struct settings *settings, struct error *error)
{
	bool needs_program = settings->mode != MODE_NONE && settings->mode != MODE_AUTO;
	char user[LOGIN_NAME_MAX];

	if (capabilities_check(RIGHT_SOCKETS | (needs_program ? RIGHTS_FAST_PATH : 0), error))
		return -1;
	return rights_choose_user(user, settings->user, error);
}

void rights_note(struct notes *notes)
{
	char user[LOGIN_NAME_MAX];
	struct string note;

	if (capabilities_have(RIGHTS_FAST_PATH) && !capabilities_have(RIGHT_ADMIN))
		notes_add(notes, "without CAP_SYS_ADMIN, nixdp does not use libxdp's dispatcher or "
				 "search other network namespaces");
	if (capabilities_have(RIGHT_USER))
		return;
	name_own_user(user);
	string_set(&note,
		   "without %s, the worker stays user %s, with no capability and under seccomp",
		   capabilities_missing(RIGHT_USER).text, user);
	notes_add(notes, note.text);
}
