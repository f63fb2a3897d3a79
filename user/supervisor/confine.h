/* SPDX-License-Identifier: MIT */
/* What a new worker gives up before it reads a packet. None of it can be regained. */
#pragma once

#include "base/error.h"

/*
 * Gives up every capability. If it has the rights, it first becomes `user`, with no other groups.
 * `sockets` are the two that lead to the supervisor.
 */
int confine_to_user(const char *user, const int sockets[2], struct error *error);

/*
 * Allows only the system calls that a worker makes. It can then open no file, start no process,
 * signal no other, and make no socket but netlink's. `probe` is the one that it may connect.
 * Harmless calls that libc makes unasked succeed or fail. Any other ends the process.
 */
int confine_system_calls(int probe, struct error *error);
