/* SPDX-License-Identifier: MIT */
/*
 * Hands a link to a worker: for the first time, from another supervisor, or with other settings.
 * The program that is attached stays unless the change needs another, since some NICs restart at
 * every swap. No query is lost, and after a failure the link is served as it was.
 */
#pragma once

#include "supervisor/service.h"

enum occasion {
	ON_ATTACH, /* takes over from whoever serves the link */
	ON_RELOAD,
	ON_LINK_CHANGE,
	/* These keep the mode. */
	ON_RESYNC,
	ON_GROWTH, /* the maps are to be larger */
	ON_NEW_WORKER,
};

/* Needs LOCK_CHANGE. The service takes its own hold on the profile. */
int handover(struct service *service, struct profile *profile, enum occasion occasion,
	     struct warnings *warnings, struct error *error);

/* Whether the link's own addresses have outgrown its maps, by a fresh look at the host. */
bool handover_needs_room(const struct service *service);
