/* SPDX-License-Identifier: MIT */
/* The worker's one picture of the host, which all its links share. */
#pragma once

#include "host/hostname.h"
#include "host/watcher.h"

/* For others to read. */
struct view {
	struct watcher *watcher;
	struct hostname hostname;
	bool blind;            /* netlink news was lost, and not yet made up for */
	uint64_t changes;      /* of anything in it; never 0 */
	uint64_t name_changes; /* of the host name; never 0 */

	struct inventory inventory;
	uint64_t inventory_as_of;
	struct hostname told;
	uint64_t doubted_since_ms;
};

/* Privileges buy it a longer queue of news. */
int view_open(struct view *view, const struct hostname *hostname, struct error *error);

void view_read_news(struct view *view);

/* The supervisor follows the host name, since that takes files. */
void view_take_hostname(struct view *view, const struct hostname *hostname);

/* If the supervisor is late with a new name, it is used without a domain. */
void view_check_hostname(struct view *view);

/* As of the last news. It and all that points into it last until `changes` moves. */
const struct inventory *view_inventory(struct view *view);
