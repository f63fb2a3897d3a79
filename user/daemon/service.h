/* SPDX-License-Identifier: MIT */
/*
 * All that a supervisor holds for its interface, and the changes to it.
 *
 * Attaching again, reloading and growing the maps are the same step. A new worker starts beside the
 * old one and swaps its program in; only then is the old one ended. The raw sockets stay open
 * throughout, so no query is lost, and if the new worker fails the old one goes on.
 */
#pragma once

#include "daemon/child.h"

struct service {
	struct instance instance;
	struct settings settings;
	struct raw_sockets sockets;
	int control_listener;
	int info_listener;
	int counters; /* keeps XDP's counters alive between programs */
	/* They take seconds to join by the thousand, so they are kept here across reloads. */
	struct groups *proxy_groups;
	struct child worker;
	uint64_t started_ms;
};

/*
 * Attaches, taking over from any running instance, and takes `settings` for its own. After a
 * failure, whose cause is in the report, the process must exit.
 */
int service_start(struct service *service, int link, struct settings *settings,
		  struct start_report *report);

/* These two need LOCK_CHANGE. A swap takes `settings` for its own; NULL keeps the present ones. */
int service_swap(struct service *service, struct settings *settings, struct start_report *report);
void service_remove(struct service *service);

/* Stops, and leaves the files to the holder of LOCK_CHANGE. */
void service_make_way(struct service *service);

/* Joins the proxy's groups again, after the kernel has forgotten them. */
void service_rejoin(struct service *service);
