/* SPDX-License-Identifier: MIT */
/* A daemon's rights, descriptors and surroundings. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

/* Fails, naming what is missing, unless this process could attach and detach. */
int process_check_privileges(bool uses_bpf, struct error *error);

/* Becomes `user`, with no capabilities, no other groups and no way to regain either. */
int process_drop_privileges(const char *user, struct error *error);

/* Closes all but the standard descriptors and those listed. A -1 in the list is ignored. */
void process_close_others(const int *keep, size_t count);

/* Leaves the terminal, the working directory and the standard streams, and logs to syslog. */
void process_go_to_background(void);

/* Whatever the caller left behind, descriptors 0 to 2 are taken and children can be waited for. */
void process_tidy(void);

/* Tells the service manager, if there is one. */
void process_notify_ready(void);

/* Waits for `fd` to become readable, as a pidfd does when its process ends. */
bool wait_readable(int fd, int timeout_ms);
