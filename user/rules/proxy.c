// SPDX-License-Identifier: MIT
#include "rules/proxy.h"

#include <stdlib.h>

#include "base/index.h"
#include "base/memory.h"

/* The entries of one node form a tree (union-find), whose root is the first of them. */
struct entry {
	struct address address;
	size_t parent;
	size_t name_count;    /* at a root: of the whole tree */
	size_t address_count; /* likewise, repeats included */
};

struct proxy_builder {
	struct entry *entries;
	size_t entry_count;
	struct name *names;   /* without repeats, in order of arrival */
	size_t *name_entries; /* where each was first seen */
	size_t name_count;
	size_t label_count;
	struct index by_name;
	struct index by_label;
};

/* Each node's lists are slices of `names` and `addresses`, to which the indexes point. */
struct proxy {
	struct proxy_node *nodes;
	size_t node_count;
	struct name *names;
	size_t *name_nodes;
	struct address *addresses;
	size_t *address_nodes;
	/* Only the first item with a key is indexed, so that repeats can't slow a search. */
	struct index by_name;
	struct index by_label;
	struct index by_address;
};

static void index_name(struct index *index, const struct name *name, size_t position)
{
	struct name key = name_folded(name);

	index_add(index, key.wire, key.size, position);
}

static bool search_names(const struct index *index, const struct name *names,
			 bool (*matches)(const struct name *, const struct name *),
			 const struct name *subject, size_t *position)
{
	struct name key = name_folded(subject);
	struct index_search search = index_search(index, key.wire, key.size);

	while (index_next(&search, position))
		if (matches(&names[*position], subject))
			return true;
	return false;
}

/* Indexes a name by its first label unless an earlier one has that. Returns whether it did. */
static bool index_label(struct index *index, const struct name *names, size_t position)
{
	struct name label = name_first_label(&names[position]);
	size_t earlier;

	if (search_names(index, names, name_matches, &label, &earlier))
		return false;
	index_name(index, &label, position);
	return true;
}

const struct proxy_node *proxy_nodes(const struct proxy *proxy, size_t *count)
{
	*count = proxy ? proxy->node_count : 0;
	return proxy ? proxy->nodes : NULL;
}

const struct proxy_node *proxy_find_name(const struct proxy *proxy, const struct name *subject)
{
	size_t position;

	if (proxy &&
	    (search_names(&proxy->by_name, proxy->names, name_equal, subject, &position) ||
	     search_names(&proxy->by_label, proxy->names, name_matches, subject, &position)))
		return &proxy->nodes[proxy->name_nodes[position]];
	return NULL;
}

const struct proxy_node *proxy_find_address(const struct proxy *proxy,
					    const struct address *subject)
{
	struct index_search search;
	size_t position;

	if (!proxy)
		return NULL;
	search = index_search(&proxy->by_address, subject, sizeof(*subject));
	while (index_next(&search, &position))
		if (address_equal(&proxy->addresses[position], subject))
			return &proxy->nodes[proxy->address_nodes[position]];
	return NULL;
}

void proxy_free(struct proxy *proxy)
{
	if (!proxy)
		return;
	index_free(&proxy->by_name);
	index_free(&proxy->by_label);
	index_free(&proxy->by_address);
	free(proxy->nodes);
	free(proxy->names);
	free(proxy->name_nodes);
	free(proxy->addresses);
	free(proxy->address_nodes);
	free(proxy);
}

struct proxy_builder *proxy_builder_new(void)
{
	return allocate(1, sizeof(struct proxy_builder));
}

void proxy_builder_free(struct proxy_builder *builder)
{
	index_free(&builder->by_name);
	index_free(&builder->by_label);
	free(builder->entries);
	free(builder->names);
	free(builder->name_entries);
	free(builder);
}

static size_t find_root(struct entry *entries, size_t entry)
{
	while (entries[entry].parent != entry) {
		entries[entry].parent = entries[entries[entry].parent].parent;
		entry = entries[entry].parent;
	}
	return entry;
}

static void merge(struct entry *entries, size_t a, size_t b)
{
	size_t root_a = find_root(entries, a), root_b = find_root(entries, b);
	size_t first = root_a < root_b ? root_a : root_b;
	size_t later = root_a < root_b ? root_b : root_a;

	if (first == later)
		return;
	entries[later].parent = first;
	entries[first].name_count += entries[later].name_count;
	entries[first].address_count += entries[later].address_count;
}

/* An index has a fixed size, so both are made anew whenever the arrays double. */
static void make_room_for_name(struct proxy_builder *builder)
{
	size_t count = builder->name_count;

	builder->names = grow(builder->names, count, sizeof(*builder->names));
	builder->name_entries = grow(builder->name_entries, count, sizeof(*builder->name_entries));
	if (count & (count - 1))
		return;
	index_free(&builder->by_name);
	index_free(&builder->by_label);
	index_init(&builder->by_name, count ? 2 * count : 1);
	index_init(&builder->by_label, count ? 2 * count : 1);
	for (size_t i = 0; i < count; i++) {
		index_name(&builder->by_name, &builder->names[i], i);
		index_label(&builder->by_label, builder->names, i);
	}
}

static int add_name(struct proxy_builder *builder, size_t entry, const struct name *name,
		    struct error *error)
{
	size_t count = builder->name_count, position;

	if (search_names(&builder->by_name, builder->names, name_equal, name, &position)) {
		merge(builder->entries, entry, builder->name_entries[position]);
		return 0;
	}
	if (count == PROXY_NAMES_MAX)
		return fail(error, "more than the limit of %d different names", PROXY_NAMES_MAX);
	make_room_for_name(builder);
	builder->names[count] = *name;
	builder->name_entries[count] = entry;
	index_name(&builder->by_name, name, builder->name_count++);
	builder->entries[find_root(builder->entries, entry)].name_count++;
	if (index_label(&builder->by_label, builder->names, count) &&
	    ++builder->label_count > PROXY_LABELS_MAX)
		return fail(error, "more than the limit of %d different first labels of names",
			    PROXY_LABELS_MAX);
	return 0;
}

int proxy_builder_add(struct proxy_builder *builder, const struct address *address,
		      const struct name *names, size_t name_count, struct error *error)
{
	size_t entry = builder->entry_count;

	if (entry == PROXY_ENTRIES_MAX)
		return fail(error, "more than the limit of %d entries", PROXY_ENTRIES_MAX);
	builder->entries = grow(builder->entries, builder->entry_count++, sizeof(struct entry));
	builder->entries[entry] = (struct entry){*address, .parent = entry, .address_count = 1};
	for (size_t i = 0; i < name_count; i++)
		if (add_name(builder, entry, &names[i], error))
			return -1;
	if (builder->entries[find_root(builder->entries, entry)].name_count > NAMES_MAX)
		return fail(error,
			    "more than the limit of %d names for one node (entries that share a "
			    "name are one node)",
			    NAMES_MAX);
	return 0;
}

/* Makes an empty node for each tree, with room for its lists. Returns each entry's node. */
static size_t *lay_out_nodes(struct proxy *proxy, struct proxy_builder *builder)
{
	size_t *entry_nodes = allocate(builder->entry_count, sizeof(*entry_nodes));
	struct address *addresses = proxy->addresses;
	struct name *names = proxy->names;

	for (size_t i = 0; i < builder->entry_count; i++) {
		size_t root = find_root(builder->entries, i);

		if (root != i) {
			entry_nodes[i] = entry_nodes[root];
			continue;
		}
		entry_nodes[i] = proxy->node_count++;
		proxy->nodes[entry_nodes[i]] =
			(struct proxy_node){.names = names, .addresses = addresses};
		names += builder->entries[i].name_count;
		addresses += builder->entries[i].address_count;
	}
	return entry_nodes;
}

static void place_name(struct proxy *proxy, size_t number, const struct name *name)
{
	struct proxy_node *node = &proxy->nodes[number];
	size_t position = (size_t)(node->names - proxy->names) + node->name_count++;

	proxy->names[position] = *name;
	proxy->name_nodes[position] = number;
	index_name(&proxy->by_name, name, position);
	index_label(&proxy->by_label, proxy->names, position);
}

/* `number` is the node's. `placed` indexes the pairs of node and address so far. */
static void place_address(struct proxy *proxy, size_t number, const struct address *address,
			  struct index *placed)
{
	const struct {
		struct address address;
		uint32_t number;
	} key = {*address, (uint32_t)number};
	struct index_search search = index_search(placed, &key, sizeof(key));
	struct proxy_node *node = &proxy->nodes[number];
	size_t position;

	while (index_next(&search, &position))
		if (proxy->address_nodes[position] == number &&
		    address_equal(&proxy->addresses[position], address))
			return;
	position = (size_t)(node->addresses - proxy->addresses) + node->address_count++;
	proxy->addresses[position] = *address;
	proxy->address_nodes[position] = number;
	index_add(placed, &key, sizeof(key), position);
	if (!proxy_find_address(proxy, address))
		index_add(&proxy->by_address, address, sizeof(*address), position);
}

static struct proxy *proxy_new(size_t entry_count, size_t name_count)
{
	struct proxy *proxy = allocate(1, sizeof(*proxy));

	proxy->nodes = allocate(entry_count, sizeof(*proxy->nodes));
	proxy->names = allocate(name_count, sizeof(*proxy->names));
	proxy->name_nodes = allocate(name_count, sizeof(*proxy->name_nodes));
	proxy->addresses = allocate(entry_count, sizeof(*proxy->addresses));
	proxy->address_nodes = allocate(entry_count, sizeof(*proxy->address_nodes));
	index_init(&proxy->by_name, name_count);
	index_init(&proxy->by_label, name_count);
	index_init(&proxy->by_address, entry_count);
	return proxy;
}

struct proxy *proxy_build(struct proxy_builder *builder)
{
	struct proxy *proxy = proxy_new(builder->entry_count, builder->name_count);
	size_t *entry_nodes = lay_out_nodes(proxy, builder);
	struct index placed;

	for (size_t i = 0; i < builder->name_count; i++)
		place_name(proxy, entry_nodes[builder->name_entries[i]], &builder->names[i]);
	index_init(&placed, builder->entry_count);
	for (size_t i = 0; i < builder->entry_count; i++)
		place_address(proxy, entry_nodes[i], &builder->entries[i].address, &placed);
	index_free(&placed);
	free(entry_nodes);
	return proxy;
}
