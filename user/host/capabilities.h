/* SPDX-License-Identifier: MIT */
/* CAP_NET_RAW, which asking takes, and which `setcap cap_net_raw+p` lends to ordinary users. */
#pragma once

#include "base/error.h"

/* Makes it effective, if it is permitted. */
void capabilities_raise_raw(void);

/* For a command that does not ask: whoever is not root gives it up. */
int capabilities_forgo_raw(struct error *error);

/* Says how to get it, and returns -1. */
int capabilities_lack_raw(struct error *error);

/* For when every socket is open: what comes next parses the words of strangers. */
int capabilities_drop_all(struct error *error);
