/* SPDX-License-Identifier: MIT */
/* Starting a supervisor on a set of links. */
#pragma once

#include "base/messages.h"
#include "config/config.h"
#include "config/selector.h"

struct launch {
	char *const *names; /* of links, each of which must be served */
	size_t name_count;
	bool follow;              /* those need not exist, and are waited for */
	struct selector selector; /* the patterns, and the exceptions */
	const struct flags *flags;
	bool foreground;
};

/* Prints its own messages, and returns the exit status. */
int launch(struct launch *launch);

/* Prints each behind its links, escaped and with its further lines indented, and frees them. */
void launch_print(struct messages *messages);
