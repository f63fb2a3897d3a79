/* SPDX-License-Identifier: MIT */
/* The scans of a command's links. They run at once, and can run again with no privileges. */
#pragma once

#include "querier/scan.h"

struct scan_set {
	struct scan *list;
	size_t count;
	struct scan_shared shared;
	struct querier_set queriers;
};

/* Takes CAP_NET_RAW and gives it up. It starts a round, and sends nothing. Close it in any case. */
int scan_set_open(struct scan_set *set, const struct plan *plan, struct error *error);
void scan_set_close(struct scan_set *set);

/* A raw socket is a privilege, and printing the result can block for long. No round can follow. */
void scan_set_close_sockets(struct scan_set *set);

/* Starts another round, from the host as it is now. */
int scan_set_restart(struct scan_set *set, struct error *error);

void scan_set_run(struct scan_set *set, querier_observer *observer);
