/* SPDX-License-Identifier: MIT */
/* Follows the host's links and addresses over netlink. Privileges only buy a longer queue. */
#pragma once

#include "host/change.h"

struct watcher;

enum watch {
	WATCH_LINKS,
	WATCH_ADDRESSES, /* and the links */
};

/* Subscribes, and reads the whole state. NULL on failure. */
struct watcher *watcher_open(enum watch scope, struct error *error);
void watcher_close(struct watcher *watcher);

/* Reads the whole state, without following it. */
int watcher_read_once(enum watch scope, struct inventory *inventory, struct error *error);

/* Readable when there are events. It stays the same for the watcher's life. */
int watcher_fd(const struct watcher *watcher);

/*
 * Applies the waiting events, and resynchronises if any were lost. Returns 1 if
 * something in the inventory changed, 0 if not, and -1 if the state is too stale to trust.
 * A call makes at most one dump. If more are needed the last complete state stays, and the
 * descriptor stays readable. After -1 it may not, but a later call can still recover.
 */
int watcher_read(struct watcher *watcher, struct error *error);

/*
 * Has watcher_read() report each name, also an alternative one, that an event shows a link to have
 * while it is up. A snapshot misses those that have come and gone. The kernel announces no change
 * to the alternative names of a link that is down.
 */
typedef void name_listener(void *context, const struct link *link, const char *name);
void watcher_listen(struct watcher *watcher, name_listener *listener, void *context);

/* As of the last watcher_read(), and valid until the next. NULL if there is none. */
const struct link *watcher_link(const struct watcher *watcher, int link);

/* The state that the host had at the last watcher_read(). Takes linear time. */
void watcher_snapshot(const struct watcher *watcher, struct inventory *inventory);

/*
 * Tells apart the links that have had an index, unless the event of a deletion was lost. It is 0
 * while there is none.
 */
uint64_t watcher_generation(const struct watcher *watcher, int link);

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

/* Takes another value when a new state has replaced one that had missed events. */
uint64_t watcher_rebuilds(const struct watcher *watcher);

/* How often events were lost or a dump was interrupted. */
uint64_t watcher_resyncs(const struct watcher *watcher);
