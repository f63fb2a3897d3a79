/* SPDX-License-Identifier: MIT */
/* The network namespaces that have a name under /run, or a process that we may inspect. */
#pragma once

#include <stdbool.h>

/* Hands over a descriptor of each, once. */
void namespaces_visit(void (*visit)(int fd, void *context), void *context);

/* Calls `visit` from within each. Returns false if one was closed to us. Needs CAP_SYS_ADMIN. */
bool namespaces_enter_each(void (*visit)(void *context), void *context);
