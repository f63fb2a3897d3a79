/* SPDX-License-Identifier: MIT */
/* Answers what reaches one link's raw sockets, at once or after a delay. */
#pragma once

#include "worker/link.h"

/* Until it is stopped, the link's sockets and state file are this responder's alone. */
struct responder *responder_start(struct worker_link *link, struct event_base *loop);
void responder_stop(struct responder *responder);

/* Adds what the kernel has dropped at the sockets to the counters. */
void responder_count_drops(struct responder *responder);
