/* SPDX-License-Identifier: MIT */
/* What all links of a supervisor have in common. Root learns of the host for itself. */
#pragma once

#include "host/watcher.h"
#include "supervisor/child.h"
#include "supervisor/profile.h"

struct common {
	struct event_base *loop;
	struct profiles profiles;
	struct children children;
	struct hostname hostname;
	int set;           /* the number of its set file */
	size_t link_count; /* that it serves or is about to */

	struct watcher *watcher; /* of links alone */
	struct inventory links;
	uint64_t link_changes;
	bool blind; /* `links` can't be trusted for now */

	struct inventory host;
	uint64_t host_as_of_ms;
};

int common_open(struct common *common, const struct flags *flags, struct error *error);

/* Brings `links` up to date. */
void common_read_links(struct common *common);

/*
 * The links with their addresses, which only sizing maps needs. Unless `fresh`, a recent picture
 * will do if it has `link`. NULL on failure.
 */
const struct inventory *common_host(struct common *common, int link, bool fresh,
				    struct error *error);

/* Frees that, and gives the system back what loading programs has left in the heap. */
void common_rest(struct common *common);
