// SPDX-License-Identifier: MIT
/*
 * Events are applied in order, so the mirror is always a state that the host had. When some
 * are lost, that mirror stays while a new one is built in rounds: dump, then replay what was
 * announced meanwhile, which corrects whatever the dump caught in mid-change.
 *
 * Replay can't correct one thing. A dump resumes each datagram by position, so a deletion between
 * two datagrams makes it skip an entry that never changed. Such a dump is repeated, but a busy host
 * may never grant an undisturbed one. So each round cuts its datagrams at other places and adds to
 * the rounds before it, until two in a row find nothing new. To stay missing, an entry would have
 * to be skipped by at least three dumps.
 */
#include "host/watcher.h"

#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "host/mirror.h"
#include "host/socket.h"

enum {
	/* The kernel doubles this, and charges more than 512 bytes for any event. */
	QUEUE_BYTES = 4 << 20,
	/* After so many reads, all that was waiting at the first has been read. */
	QUEUE_DATAGRAMS = 2 * QUEUE_BYTES / 512,
	/* Rounds in a row that may fail before the old mirror counts as too stale. */
	ROUNDS_MAX = 16,
	QUIET_ROUNDS = 2,
	/* Each round's datagrams hold about a dozen addresses fewer than those of the last. */
	BATCH_STEP = 1024,
};

struct watcher {
	struct mnl_socket *socket;
	enum watch scope;
	struct mirror current;
	struct mirror next;  /* empty unless `stale` */
	bool stale;          /* `current` has missed events */
	unsigned int rounds; /* since it did */
	unsigned int dumps;  /* that `next` is made of */
	uint64_t mirrors;    /* that have been `current` */
	uint64_t resyncs;
	name_listener *listener;
	void *context;
};

/* The mirror that messages are applied to, or NULL, and what they did to it. */
struct update {
	struct mirror *mirror;
	unsigned int dump;
	bool changed;
	bool deletions;
	const struct watcher *reporter; /* or NULL */
};

struct report {
	const struct watcher *watcher;
	const struct link *link;
};

static void report_name(const char *name, void *context)
{
	const struct report *report = context;

	report->watcher->listener(report->watcher->context, report->link, name);
}

static void apply_message(const struct nlmsghdr *message, void *context)
{
	struct update *update = context;
	struct change change;

	if (!update->mirror || !change_parse(&change, message, clock_ms()))
		return;
	update->changed |= mirror_apply(update->mirror, &change, update->dump);
	update->deletions |= change.type == CHANGE_LINK_GONE || change.type == CHANGE_ADDRESS_GONE;
	if (update->reporter && change.type == CHANGE_LINK && change.link.up) {
		struct report report = {update->reporter, &change.link};

		report_name(change.link.name, &report);
		change_visit_altnames(message, report_name, &report);
	}
}

/* Reads all that is waiting, but does not chase what keeps coming. ENOBUFS means loss. */
static int drain(struct watcher *watcher, struct update *update)
{
	for (int i = 0; i < QUEUE_DATAGRAMS; i++)
		if (netlink_read(watcher->socket, apply_message, update) < 0)
			return errno == EAGAIN ? 0 : -1;
	return 0;
}

/* Returns 1 if it was interrupted. */
static int dump(struct watcher *watcher)
{
	struct update update = {.mirror = &watcher->next, .dump = ++watcher->dumps};
	size_t batch = NETLINK_BATCH_MAX - BATCH_STEP * (1 + watcher->dumps % ROUNDS_MAX);
	union netlink_request request;
	int links, addresses;

	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	links = netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, apply_message, &update);
	if (links < 0 || watcher->scope == WATCH_LINKS)
		return links;
	netlink_begin(&request, RTM_GETADDR, NLM_F_DUMP, sizeof(struct ifaddrmsg));
	addresses = netlink_ask_once(&request, batch, apply_message, &update);
	return addresses < 0 ? -1 : links || addresses;
}

/* Returns 1 if `next` is complete, and 0 if it takes another round. */
static int build_next(struct watcher *watcher)
{
	struct update replay = {.mirror = &watcher->next, .dump = MIRROR_NOTIFIED};
	struct update discard = {0};
	int interrupted;

	/* What is queued dates from before the loss, and would undo newer facts. */
	if (watcher->dumps == 0 && drain(watcher, &discard) < 0)
		return -1;
	interrupted = dump(watcher);
	if (interrupted < 0 || drain(watcher, &replay) < 0)
		return -1;
	/* The kernel's mark misses a deletion that overlaps the last datagram. */
	if (!interrupted && !replay.deletions)
		return 1;
	if (watcher->dumps > QUIET_ROUNDS &&
	    mirror_last_useful_dump(&watcher->next) <= watcher->dumps - QUIET_ROUNDS)
		return 1;
	watcher->resyncs += interrupted;
	return 0;
}

static void start_over(struct watcher *watcher)
{
	mirror_clear(&watcher->next);
	watcher->dumps = 0;
	watcher->stale = true;
	watcher->resyncs++;
}

/* Runs one round, so that the caller gets its turn between them. Returns 1 after the last. */
static int resynchronise(struct watcher *watcher, struct error *error)
{
	int result = build_next(watcher);
	int cause = errno;

	if (result > 0) {
		mirror_inherit_generations(&watcher->next, &watcher->current);
		mirror_clear(&watcher->current);
		watcher->current = watcher->next;
		watcher->next = (struct mirror){0};
		watcher->stale = false;
		watcher->rounds = 0;
		watcher->mirrors++;
		return 1;
	}
	if (result < 0)
		start_over(watcher);
	if (++watcher->rounds < ROUNDS_MAX) {
		netlink_poke(watcher->socket);
		return 0;
	}
	if (result == 0 || cause == ENOBUFS)
		return fail(error, "the host's addresses change faster than they can be read");
	errno = cause;
	return fail_errno(error, "can't list the host's links and addresses");
}

int watcher_read(struct watcher *watcher, struct error *error)
{
	struct update update = {&watcher->current, MIRROR_NOTIFIED,
				.reporter = watcher->listener ? watcher : NULL};
	int result;

	if (!watcher->stale) {
		if (drain(watcher, &update) == 0)
			return update.changed;
		start_over(watcher);
	}
	result = resynchronise(watcher, error);
	return result ? result : update.changed;
}

struct watcher *watcher_open(enum watch scope, struct error *error)
{
	struct watcher *watcher = allocate(1, sizeof(*watcher));

	watcher->scope = scope;
	watcher->socket = netlink_open(
		RTMGRP_LINK | (scope == WATCH_LINKS ? 0 : RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR));
	if (!watcher->socket) {
		error_set(error, errno, "can't subscribe to the host's links and addresses");
		free(watcher);
		return NULL;
	}
	socket_size_receive_buffer(watcher_fd(watcher), QUEUE_BYTES);
	watcher->stale = true;
	while (watcher->stale) {
		if (resynchronise(watcher, error) < 0) {
			watcher_close(watcher);
			return NULL;
		}
	}
	return watcher;
}

void watcher_close(struct watcher *watcher)
{
	if (!watcher)
		return;
	mnl_socket_close(watcher->socket);
	mirror_clear(&watcher->current);
	mirror_clear(&watcher->next);
	free(watcher);
}

int watcher_read_once(enum watch scope, struct inventory *inventory, struct error *error)
{
	struct watcher *watcher = watcher_open(scope, error);

	if (!watcher)
		return -1;
	watcher_snapshot(watcher, inventory);
	watcher_close(watcher);
	return 0;
}

int watcher_fd(const struct watcher *watcher)
{
	return mnl_socket_get_fd(watcher->socket);
}

void watcher_listen(struct watcher *watcher, name_listener *listener, void *context)
{
	watcher->listener = listener;
	watcher->context = context;
}

const struct link *watcher_link(const struct watcher *watcher, int link)
{
	const struct link_node *node = mirror_find(&watcher->current, link);

	return node && link_node_is_described(node) ? &node->link : NULL;
}

void watcher_snapshot(const struct watcher *watcher, struct inventory *inventory)
{
	mirror_snapshot(&watcher->current, inventory);
}

uint64_t watcher_generation(const struct watcher *watcher, int link)
{
	const struct link_node *node = mirror_find(&watcher->current, link);

	return node && link_node_is_described(node) ? node->generation : 0;
}

unsigned int watcher_ipv6_resets(const struct watcher *watcher, int link)
{
	const struct link_node *node = mirror_find(&watcher->current, link);

	return node ? node->ipv6_resets : 0;
}

uint64_t watcher_stack_changes(const struct watcher *watcher, int link)
{
	const struct link_node *node = mirror_find(&watcher->current, link);

	/* A new mirror counts from zero, and means that events were lost. */
	return watcher->mirrors << 32 | (node ? node->events : 0);
}

uint64_t watcher_rebuilds(const struct watcher *watcher)
{
	return watcher->mirrors;
}

uint64_t watcher_resyncs(const struct watcher *watcher)
{
	return watcher->resyncs;
}
