/* SPDX-License-Identifier: MIT */
/* Starting the responder on interfaces. */
#pragma once

#include "daemon/settings.h"

/* Prints its own messages, and returns the exit status. */
int launch(char *const *interfaces, size_t count, const struct flags *flags, bool foreground);
