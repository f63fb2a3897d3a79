/* SPDX-License-Identifier: MIT */
/*
 * The rule book: given a host, a policy and a query, it decides what happens. It has no sockets,
 * clock or BPF. rules/reply.h writes what it decided.
 */
#pragma once

#include "rules/group_set.h"
#include "rules/policy.h"
#include "wire/query.h"

/* What the rule book is about. It borrows all of this. */
struct node {
	const struct inventory *inventory;
	const struct link *link; /* the attached one, in the inventory */
	const bool *hidden;      /* as inventory_hides() takes it */
	const struct policy *policy;
	const struct name *names;
	size_t name_count;
	const struct proxy *proxy;
	const struct group_set *groups; /* of the names and the proxy */
};

static inline bool node_hides(const struct node *node, int link)
{
	return inventory_hides(node->inventory, node->hidden, link, node->link->index);
}

/* The entry that an address means on the attached link, or NULL. */
static inline const struct host_address *node_find(const struct node *node,
						   const struct address *address)
{
	return inventory_find_visible(node->inventory, node->hidden, address, node->link->index);
}

/* A hosts file that serves as the proxy file may list such an address of the host's own. */
static inline bool node_hides_address(const struct node *node, const struct address *address)
{
	return node->hidden && inventory_find(node->inventory, address, node->link->index) &&
	       !node_find(node, address);
}

struct rulebook {
	struct node node;
	struct access ipv6_access;
	struct access ipv4_access;
};

/* What a query's subject matched, and so a reply describes: a proxied node, or else this one. */
struct match {
	const struct proxy_node *proxied;
	const struct link *link;            /* what A=0 lists */
	const struct host_address *address; /* if the query named one of ours */
};

struct decision {
	enum ni_outcome outcome;
	struct match match;
	/* The destination is multicast or anycast, so the reply needs another source. */
	bool needs_source;
	bool delayed;
};

void rulebook_init(struct rulebook *book, const struct node *node);
void rulebook_free(struct rulebook *book);

/*
 * Applies every check but the rate limits. Two facts come from the kernel: it hands over multicast
 * only for groups joined on the link, and `anycast` says that the destination is an anycast
 * address of ours. The decision points into the book's node.
 */
struct decision rulebook_decide(const struct rulebook *book, const struct query *query,
				bool anycast);

/* The last checks alone: how a query that is for us ends, given whether its source is allowed. */
enum ni_outcome rulebook_judge(const struct rulebook *book, enum ni_kind kind, bool allowed);
