/* SPDX-License-Identifier: MIT */
/* Answers what reaches one link's raw sockets. */
#pragma once

#include "fastpath/limiter.h"
#include "ipc/control.h"
#include "ipc/state.h"
#include "worker/bypass.h"
#include "worker/info.h"
#include "worker/publisher.h"

struct responder_setup {
	struct model *model;
	struct schedule *schedule;
	struct publisher *publisher;
	struct info *info;
	struct state *state;
	struct raw_sockets sockets;
	struct limiter limiter;
	struct bypass *bypass;
};

/* Until it is stopped, the sockets and the state are this responder's alone. */
struct responder *responder_start(const struct responder_setup *setup, struct event_base *loop);
void responder_stop(struct responder *responder);

/* Adds what the kernel has dropped at the sockets to the counters. */
void responder_count_drops(struct responder *responder);
