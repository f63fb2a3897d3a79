/* SPDX-License-Identifier: MIT */
/* This process's capabilities. Asking takes CAP_NET_RAW, which setcap can give to any user. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

/* What capabilities are needed for. Each is a bit. */
enum rights {
	RIGHT_SOCKETS = 1 << 0, /* raw ones */
	RIGHT_HOOKS = 1 << 1,   /* to change them */
	RIGHT_LOAD = 1 << 2,    /* the programs */
	RIGHT_USER = 1 << 3,    /* to give a worker another user, and yet be able to end it */
	RIGHT_ADMIN = 1 << 4,   /* to use libxdp's dispatcher, and enter other namespaces */
	RIGHTS_FAST_PATH = RIGHT_HOOKS | RIGHT_LOAD,
};

bool capabilities_have(enum rights rights);

/* The names of those that it lacks for these, or empty. */
struct string capabilities_missing(enum rights rights);

/* Fails with those names, and a remedy that fits whoever runs it. */
int capabilities_check(enum rights rights, struct error *error);

/* Whether it is root, or has been given the least that attaching takes. */
bool capabilities_privileged(void);

/* Makes CAP_NET_RAW effective, if it is permitted. */
void capabilities_raise_raw(void);

/* For a command that does not ask: gives it up, if it may be what setcap gives every user. */
int capabilities_drop_raw(struct error *error);

/* Says how to get it, and returns -1. */
int capabilities_fail_raw(struct error *error);

/* For when every socket is open: what comes next parses untrusted input. */
int capabilities_drop_all(struct error *error);
