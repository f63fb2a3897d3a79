/* SPDX-License-Identifier: MIT */
/*
 * All that a supervisor holds for its interface, and the changes to it.
 *
 * Attaching again, reloading and growing the maps are the same step. A new worker starts beside the
 * old one and swaps its program in; only then is the old one ended. The raw sockets stay open
 * throughout, so no query is lost, and if the new worker fails the old one goes on.
 */
#pragma once

#include "supervisor/child.h"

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
	int tc_program;     /* the worker's, so that it can be attached again; or -1 */
	bool split_headers; /* see struct worker_setup */
	uint64_t started_ms;
};

/*
 * Attaches, taking over from any running instance, and takes `settings` for its own. After a
 * failure, whose cause is in the report, the process must exit.
 */
int service_start(struct service *service, int link, struct settings *settings,
		  struct start_report *report);

/*
 * These need LOCK_CHANGE. A swap takes `settings` for its own; NULL keeps the present ones. With
 * `stay`, only the maps are to grow, and a failure is no cause for another mode.
 */
int service_swap(struct service *service, struct settings *settings, bool stay,
		 struct start_report *report);
int service_remove(struct service *service, struct error *error);

/* The kernel announces no change among tcx programs, so a tc program needs a look now and then. */
bool service_is_at_tc(const struct service *service);
bool service_needs_tending(const struct service *service);

/* Moves it behind whatever has overtaken it, and tells the worker. Needs LOCK_CHANGE. */
int service_tend(struct service *service, struct error *error);

/* Stops, and leaves the files to the holder of LOCK_CHANGE. */
void service_make_way(struct service *service);

/* Joins the proxy's groups again, after the kernel has forgotten them. */
void service_rejoin(struct service *service);
