/* SPDX-License-Identifier: MIT */
/* This process's capabilities. Asking takes CAP_NET_RAW, which setcap can give to any user. */
#pragma once

#include <stdbool.h>
#include <sys/capability.h>

#include "base/error.h"

/* `held` is from cap_get_proc(). False if that is NULL. */
bool capabilities_include(cap_t held, cap_value_t capability, cap_flag_t set);

/* Makes CAP_NET_RAW effective, if it is permitted. */
void capabilities_raise_raw(void);

/* For a command that does not ask: whoever is not root gives it up. */
int capabilities_drop_raw(struct error *error);

/* Says how to get it, and returns -1. */
int capabilities_fail_raw(struct error *error);

/* For when every socket is open: what comes next parses untrusted input. */
int capabilities_drop_all(struct error *error);
