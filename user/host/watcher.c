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
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"
#include "host/socket.h"

/* The kernel reports lifetimes in whole seconds, so one expiry reads differently each time. */
#define EXPIRY_JITTER_MS (3 * MS_PER_SECOND / 2)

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

struct address_node {
	struct host_address entry;
	unsigned int dump;
	bool secondary;
};

struct link_node {
	struct link link; /* has only its index if addresses of it were seen first */
	unsigned int dump;
	unsigned int ipv6_resets; /* renewed when its MTU gets too small, or it comes anew */
	unsigned int events;      /* those about it, and the deletions of links that stood on it */
	uint64_t generation;
	void *ipv6; /* trees of struct address_node */
	void *ipv4;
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

typedef int comparison(const void *a, const void *b);

struct visitor {
	void (*visit)(const void *item, void *context);
	void *context;
};

static void visit_in_order(const void *node, VISIT when, void *closure)
{
	const struct visitor *visitor = closure;

	if (when == postorder || when == leaf)
		visitor->visit(*(void *const *)node, visitor->context);
}

static void tree_walk(const void *tree, void (*visit)(const void *, void *), void *context)
{
	twalk_r(tree, visit_in_order, &(struct visitor){visit, context});
}

static void *tree_find(void *const *tree, const void *key, comparison *compare)
{
	void **node = tfind(key, tree, compare);

	return node ? *node : NULL;
}

static void *tree_add_copy(void **tree, const void *item, size_t size, comparison *compare)
{
	void *copy = memcpy(allocate(1, size), item, size);

	allocated(tsearch(copy, tree, compare));
	return copy;
}

static int compare_links(const void *a, const void *b)
{
	return ((const struct link_node *)a)->link.index -
	       ((const struct link_node *)b)->link.index;
}

/* A link can hold one IPv4 address many times, with different prefix lengths or peers. */
static int compare_addresses(const void *first, const void *second)
{
	const struct host_address *a = &((const struct address_node *)first)->entry;
	const struct host_address *b = &((const struct address_node *)second)->entry;
	int order = address_compare(&a->address, &b->address);

	if (order || a->address.family == AF_INET6)
		return order;
	order = address_compare(&a->subnet.base, &b->subnet.base);
	return order ? order : (int)a->subnet.length - (int)b->subnet.length;
}

static bool same_link(const struct link *a, const struct link *b)
{
	return a->master == b->master && a->parent == b->parent && a->mtu == b->mtu &&
	       a->up == b->up && a->loopback == b->loopback && a->ethernet == b->ethernet &&
	       a->bond_mode == b->bond_mode && a->hindrance == b->hindrance &&
	       mac_equal(a->mac, b->mac) && strcmp(a->name, b->name) == 0 &&
	       a->altnames_hash == b->altnames_hash && strcmp(a->kind, b->kind) == 0;
}

static bool same_address(const struct host_address *a, const struct host_address *b)
{
	uint64_t drift = a->expires_ms > b->expires_ms ? a->expires_ms - b->expires_ms
						       : b->expires_ms - a->expires_ms;

	return prefix_equal(&a->subnet, &b->subnet) && a->broadcast.s_addr == b->broadcast.s_addr &&
	       a->temporary == b->temporary && a->deprecated == b->deprecated &&
	       drift <= EXPIRY_JITTER_MS;
}

static void free_link(void *item)
{
	struct link_node *node = item;

	tdestroy(node->ipv6, free);
	tdestroy(node->ipv4, free);
	free(node);
}

void mirror_clear(struct mirror *mirror)
{
	tdestroy(mirror->links, free_link);
	mirror->links = NULL;
}

static struct link_node *find_link(const struct mirror *mirror, int index)
{
	return tree_find(&mirror->links, &(struct link_node){.link.index = index}, compare_links);
}

static struct link_node *find_or_add_link(struct mirror *mirror, int index)
{
	static uint64_t generations; /* over all mirrors of the process */
	struct link_node *node = find_link(mirror, index);
	struct link_node blank = {.link.index = index};

	if (node)
		return node;
	blank.generation = ++generations;
	return tree_add_copy(&mirror->links, &blank, sizeof(blank), compare_links);
}

static bool is_described(const struct link_node *node)
{
	return node->link.name[0] != '\0';
}

static bool set_link(struct mirror *mirror, const struct change *change, unsigned int dump)
{
	struct link_node *node = find_or_add_link(mirror, change->link.index);
	bool changed = !same_link(&node->link, &change->link);

	if (is_described(node) ? link_fits_ipv6(&node->link) && !link_fits_ipv6(&change->link)
			       : dump == MIRROR_NOTIFIED)
		node->ipv6_resets = ++mirror->ipv6_resets;
	if (!is_described(node) || dump == MIRROR_NOTIFIED)
		node->dump = dump;
	node->link = change->link;
	node->events += dump == MIRROR_NOTIFIED;
	/*
	 * With keep_addr_on_down, IPv6 addresses turn tentative with no event. Each is announced
	 * again once the link is up and it has passed duplicate detection.
	 */
	if (change->went_down) {
		tdestroy(node->ipv6, free);
		node->ipv6 = NULL;
	}
	return changed;
}

static bool remove_link(struct mirror *mirror, int index)
{
	struct link_node *node = find_link(mirror, index);
	struct link_node *parent = node ? find_link(mirror, node->link.parent) : NULL;

	if (!node)
		return false;
	if (parent)
		parent->events++;
	tdelete(node, &mirror->links, compare_links);
	free_link(node);
	return true;
}

static void **tree_for(struct link_node *link, const struct host_address *entry)
{
	return entry->address.family == AF_INET6 ? &link->ipv6 : &link->ipv4;
}

static bool set_address(struct mirror *mirror, const struct change *change, unsigned int dump)
{
	struct address_node fresh = {change->address, dump, change->secondary};
	void **tree = tree_for(find_or_add_link(mirror, fresh.entry.link), &fresh.entry);
	struct address_node *node = tree_find(tree, &fresh, compare_addresses);

	if (!node) {
		tree_add_copy(tree, &fresh, sizeof(fresh), compare_addresses);
		return true;
	}
	if (dump == MIRROR_NOTIFIED)
		node->dump = dump;
	if (node->secondary == fresh.secondary && same_address(&node->entry, &fresh.entry))
		return false;
	node->entry = fresh.entry;
	node->secondary = fresh.secondary;
	return true;
}

static bool remove_address(struct mirror *mirror, const struct host_address *entry)
{
	struct link_node *link = find_link(mirror, entry->link);
	struct address_node key = {.entry = *entry};
	struct address_node *node;

	if (!link)
		return false;
	node = tree_find(tree_for(link, entry), &key, compare_addresses);
	if (!node)
		return false;
	tdelete(node, tree_for(link, entry), compare_addresses);
	free(node);
	return true;
}

bool mirror_apply(struct mirror *mirror, const struct change *change, unsigned int dump)
{
	if (change->type == CHANGE_LINK)
		return set_link(mirror, change, dump);
	if (change->type == CHANGE_LINK_GONE)
		return remove_link(mirror, change->link.index);
	/* Not every tentative address is announced, so none is kept. */
	if (change->type == CHANGE_ADDRESS_GONE || change->address.tentative)
		return remove_address(mirror, &change->address);
	return set_address(mirror, change, dump);
}

/* Takes links of the same index and kind in two mirrors for the same. */
static void copy_generation(const void *item, void *mirror)
{
	const struct link_node *node = item;
	struct link_node *same = find_link(mirror, node->link.index);

	if (same && strcmp(same->link.kind, node->link.kind) == 0)
		same->generation = node->generation;
}

static void note_address_dump(const void *item, void *context)
{
	const struct address_node *node = item;
	unsigned int *last = context;

	*last = MAX(*last, node->dump);
}

static void note_link_dump(const void *item, void *context)
{
	const struct link_node *node = item;
	unsigned int *last = context;

	*last = MAX(*last, node->dump);
	tree_walk(node->ipv6, note_address_dump, last);
	tree_walk(node->ipv4, note_address_dump, last);
}

/* The last dump that found an entry that no event has mentioned. */
static unsigned int last_useful_dump(const struct mirror *mirror)
{
	unsigned int last = 0;

	tree_walk(mirror->links, note_link_dump, &last);
	return last;
}

/* While the arrays are NULL, entries are only counted. */
struct snapshot {
	struct link *links;
	size_t link_count;
	struct host_address *addresses;
	size_t address_count;
	bool secondaries;
};

static void list_address(const void *item, void *context)
{
	const struct address_node *node = item;
	struct snapshot *snapshot = context;

	if (node->secondary != snapshot->secondaries)
		return;
	if (snapshot->addresses)
		snapshot->addresses[snapshot->address_count] = node->entry;
	snapshot->address_count++;
}

static void list_link(const void *item, void *context)
{
	const struct link_node *node = item;
	struct snapshot *snapshot = context;

	if (!is_described(node))
		return;
	if (snapshot->links)
		snapshot->links[snapshot->link_count] = node->link;
	snapshot->link_count++;
	snapshot->secondaries = false;
	tree_walk(node->ipv6, list_address, snapshot);
	tree_walk(node->ipv4, list_address, snapshot);
	snapshot->secondaries = true;
	tree_walk(node->ipv4, list_address, snapshot);
}

void mirror_snapshot(const struct mirror *mirror, struct inventory *inventory)
{
	struct snapshot sizes = {0};
	struct snapshot all = {0};

	tree_walk(mirror->links, list_link, &sizes);
	all.links = allocate(sizes.link_count, sizeof(*all.links));
	all.addresses = allocate(sizes.address_count, sizeof(*all.addresses));
	tree_walk(mirror->links, list_link, &all);
	inventory_init(inventory, all.links, all.link_count, all.addresses, all.address_count);
}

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
	    last_useful_dump(&watcher->next) <= watcher->dumps - QUIET_ROUNDS)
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
		tree_walk(watcher->current.links, copy_generation, &watcher->next);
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
	const struct link_node *node = find_link(&watcher->current, link);

	return node && is_described(node) ? &node->link : NULL;
}

void watcher_snapshot(const struct watcher *watcher, struct inventory *inventory)
{
	mirror_snapshot(&watcher->current, inventory);
}

uint64_t watcher_generation(const struct watcher *watcher, int link)
{
	const struct link_node *node = find_link(&watcher->current, link);

	return node && is_described(node) ? node->generation : 0;
}

unsigned int watcher_ipv6_resets(const struct watcher *watcher, int link)
{
	const struct link_node *node = find_link(&watcher->current, link);

	return node ? node->ipv6_resets : 0;
}

uint64_t watcher_stack_changes(const struct watcher *watcher, int link)
{
	const struct link_node *node = find_link(&watcher->current, link);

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
