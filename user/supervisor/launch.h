/* SPDX-License-Identifier: MIT */
/* Starting the responder on interfaces. */
#pragma once

#include "config/flags.h"

/* Prints its own messages, and returns the exit status. */
int launch(char *const *interfaces, size_t count, const struct flags *flags, bool foreground);

/* Prints "INTERFACE: VERB DESCRIPTION", escaped. */
void launch_print(const char *interface, const char *verb, const struct error *description);
