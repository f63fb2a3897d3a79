/* SPDX-License-Identifier: MIT */
/* The network namespaces that have a name under /run, or a process that we may inspect. */
#pragma once

#include <stdbool.h>

/* Hands over a descriptor of each, once. */
void namespaces_visit(void (*visit)(int fd, void *context), void *context);

/* A descriptor of our own, or -1. */
int namespaces_open_home(void);

/*
 * Calls `visit` from within one, and comes back to `home`. Returns false if either is closed to us,
 * as all are without CAP_SYS_ADMIN. A name with no namespace mounted on it is passed over.
 */
bool namespaces_enter(int fd, int home, void (*visit)(void *context), void *context);

/* The same for each. */
bool namespaces_enter_each(void (*visit)(void *context), void *context);
