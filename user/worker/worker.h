/* SPDX-License-Identifier: MIT */
/*
 * The worker: the process that reads packets. It serves whichever links its supervisor hands it, by
 * the orders of ipc/orders.h, and ends when the supervisor closes their socket.
 */
#pragma once

#include "host/hostname.h"

struct worker;

/* Does all that takes privileges or files, and reads no packet. NULL on failure. */
struct worker *worker_open(int orders, int news, const struct hostname *hostname,
			   struct error *error);

void worker_run(struct worker *worker);
