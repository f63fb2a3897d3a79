/* SPDX-License-Identifier: MIT */
/* Follows the host's links and addresses over netlink. Privileges only buy a longer queue. */
#pragma once

#include "rules/inventory.h"

struct watcher;

enum watch {
	WATCH_LINKS,
	WATCH_ADDRESSES, /* and the links */
};

/* Subscribes, and returns with a complete picture. NULL on failure. */
struct watcher *watcher_open(enum watch scope, struct error *error);
void watcher_close(struct watcher *watcher);

/* One complete picture. */
int watcher_look_once(enum watch scope, struct inventory *inventory, struct error *error);

/* Readable when there is news. It stays the same for the watcher's life. */
int watcher_fd(const struct watcher *watcher);

/*
 * Takes in the news without waiting for more, resynchronising if any was lost. Returns 1 if
 * something in the inventory changed, 0 if not, and -1 if the picture can no longer be trusted.
 * A call makes at most one dump. If more are needed the last complete picture stands, and the
 * descriptor stays readable. After -1 it may not, but a later call can still recover.
 */
int watcher_read(struct watcher *watcher, struct error *error);

/* The state that the host had at the last watcher_read(). Takes linear time. */
void watcher_snapshot(const struct watcher *watcher, struct inventory *inventory);

/*
 * Tells apart the links that have had an index, unless the news of one's end was lost. It is 0
 * while there is none.
 */
uint64_t watcher_birth(const struct watcher *watcher, int link);

/*
 * Takes another value when the kernel forgets the link's multicast memberships, even if the
 * cause is over by the next snapshot: a small MTU, or a stay in another namespace.
 */
unsigned int watcher_ipv6_resets(const struct watcher *watcher, int link);

/*
 * Takes another value whenever a link in another namespace may have come to stand on this one, or
 * ceased to. The kernel then announces the lower link, though nothing about it has changed.
 */
uint64_t watcher_stack_changes(const struct watcher *watcher, int link);

/* Takes another value when a new picture has replaced one that had missed news. */
uint64_t watcher_pictures(const struct watcher *watcher);

/* How often news was lost or a dump was interrupted. */
uint64_t watcher_resyncs(const struct watcher *watcher);
