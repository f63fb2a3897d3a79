/* SPDX-License-Identifier: MIT */
/* The other nodes that this one answers for. */
#pragma once

#include "wire/address.h"
#include "wire/name.h"

/* Neither list repeats an item. Both keep the order of the file. */
struct proxy_node {
	struct name *names; /* from 1 to NAMES_MAX */
	size_t name_count;
	struct address *addresses;
	size_t address_count;
};

struct proxy;

/* A NULL proxy is an empty one to all of these. */
void proxy_free(struct proxy *proxy);
const struct proxy_node *proxy_nodes(const struct proxy *proxy, size_t *count);

/* Both take constant time. A whole name wins over a first label; then the first in the file. */
const struct proxy_node *proxy_find_name(const struct proxy *proxy, const struct name *subject);
const struct proxy_node *proxy_find_address(const struct proxy *proxy,
					    const struct address *subject);

/* A proxy is built from entries, each an address with its names, and never changed afterwards. */
enum {
	PROXY_ENTRIES_MAX = 20000,
	PROXY_NAMES_MAX = 60000, /* different ones, over all entries */
	/* Each different first label has groups, and the kernel keeps memberships in a list. */
	PROXY_LABELS_MAX = 20000,
};

struct proxy_builder;

struct proxy_builder *proxy_builder_new(void);
void proxy_builder_free(struct proxy_builder *builder);

/*
 * Adds an entry with at least one name. Entries that share a name, directly or through others,
 * become one node. After a failure the builder is good only for freeing.
 */
int proxy_builder_add(struct proxy_builder *builder, const struct address *address,
		      const struct name *names, size_t name_count, struct error *error);

struct proxy *proxy_build(struct proxy_builder *builder);
