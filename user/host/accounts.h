/* SPDX-License-Identifier: MIT */
/* The unprivileged account that a worker runs as. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

/* Neither is ever 0. */
struct account {
	uid_t uid;
	gid_t gid;
};

/*
 * `user` is a name or, if no account has that name, a number, which needs no account. "nobody" is
 * 65534 on a host that does not list it. The group is the account's own, or 65534 where that is
 * root's or there is no account. The error does not repeat `user`.
 */
int account_find(struct account *account, const char *user, struct error *error);
