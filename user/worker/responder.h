/* SPDX-License-Identifier: MIT */
/* Answers what reaches the raw sockets. */
#pragma once

#include "ipc/control.h"
#include "worker/bypass.h"
#include "worker/info.h"
#include "worker/publisher.h"

struct responder_setup {
	struct model *model;
	struct publisher *publisher;
	struct info *info;
	struct state *state;
	struct raw_sockets sockets;
	struct bypass *bypass;
};

/* From here on, the sockets and the state are this process's alone. */
struct responder *responder_start(const struct responder_setup *setup, struct event_base *events);

/* Adds what the kernel has dropped at the sockets to the counters. */
void responder_count_drops(struct responder *responder);
