// SPDX-License-Identifier: MIT
#include "host/mirror.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/memory.h"

/* The kernel reports lifetimes in whole seconds, so one expiry reads differently each time. */
#define EXPIRY_JITTER_MS (3 * MS_PER_SECOND / 2)

struct address_node {
	struct host_address entry;
	unsigned int dump;
	bool secondary;
};

typedef int comparison(const void *a, const void *b);

/* That of the innermost walk. twalk() passes no context, and only glibc has twalk_r(). */
static struct visitor {
	void (*visit)(const void *item, void *context);
	void *context;
} visitor;

static void visit_in_order(const void *node, VISIT when, int depth)
{
	(void)depth;
	if (when == postorder || when == leaf)
		visitor.visit(*(void *const *)node, visitor.context);
}

static void tree_walk(const void *tree, void (*visit)(const void *, void *), void *context)
{
	struct visitor outer = visitor;

	visitor = (struct visitor){visit, context};
	twalk(tree, visit_in_order);
	visitor = outer;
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

struct link_node *mirror_find(const struct mirror *mirror, int index)
{
	return tree_find(&mirror->links, &(struct link_node){.link.index = index}, compare_links);
}

static struct link_node *find_or_add_link(struct mirror *mirror, int index)
{
	static uint64_t generations; /* over all mirrors of the process */
	struct link_node *node = mirror_find(mirror, index);
	struct link_node blank = {.link.index = index};

	if (node)
		return node;
	blank.generation = ++generations;
	return tree_add_copy(&mirror->links, &blank, sizeof(blank), compare_links);
}

static bool set_link(struct mirror *mirror, const struct change *change, unsigned int dump)
{
	struct link_node *node = find_or_add_link(mirror, change->link.index);
	bool changed = !same_link(&node->link, &change->link);

	if (link_node_is_described(node)
		    ? link_fits_ipv6(&node->link) && !link_fits_ipv6(&change->link)
		    : dump == MIRROR_NOTIFIED)
		node->ipv6_resets = ++mirror->ipv6_resets;
	if (!link_node_is_described(node) || dump == MIRROR_NOTIFIED)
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
	struct link_node *node = mirror_find(mirror, index);
	struct link_node *parent = node ? mirror_find(mirror, node->link.parent) : NULL;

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
	struct link_node *link = mirror_find(mirror, entry->link);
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

static void copy_generation(const void *item, void *mirror)
{
	const struct link_node *node = item;
	struct link_node *same = mirror_find(mirror, node->link.index);

	if (same && strcmp(same->link.kind, node->link.kind) == 0)
		same->generation = node->generation;
}

void mirror_inherit_generations(struct mirror *mirror, const struct mirror *old)
{
	tree_walk(old->links, copy_generation, mirror);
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

unsigned int mirror_last_useful_dump(const struct mirror *mirror)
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

	if (!link_node_is_described(node))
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
