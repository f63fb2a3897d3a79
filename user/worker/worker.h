/* SPDX-License-Identifier: MIT */
/*
 * The worker: the process that reads packets. It serves the links that its supervisor hands it, by
 * the requests of ipc/worker_protocol.h, and ends when the supervisor closes their socket.
 */
#pragma once

#include "host/hostname.h"

/* Does all that takes privileges or files, and reads no packet. */
int worker_open(int requests, int events, const struct hostname *hostname, struct error *error);

void worker_run(void);
