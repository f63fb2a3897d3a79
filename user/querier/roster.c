// SPDX-License-Identifier: MIT
#include "querier/roster.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void roster_init(struct roster *roster)
{
	*roster = (struct roster){0};
	index_init(&roster->by_endpoint, ROSTER_NODES_MAX);
}

void roster_free(struct roster *roster)
{
	for (size_t i = 0; i < roster->count; i++)
		node_free(&roster->nodes[i]);
	free(roster->nodes);
	index_free(&roster->by_endpoint);
}

struct node *roster_find(const struct roster *roster, const struct endpoint *at)
{
	struct index_search search = index_search(&roster->by_endpoint, at, sizeof(*at));
	size_t i;

	while (index_next(&search, &i))
		if (roster->nodes[i].at.link == at->link &&
		    address_equal(&roster->nodes[i].at.address, &at->address))
			return &roster->nodes[i];
	return NULL;
}

struct node *roster_admit(struct roster *roster, const struct plan *plan, const struct endpoint *at)
{
	struct node *node = roster_find(roster, at);

	if (node)
		return node;
	if (roster->count == ROSTER_NODES_MAX) {
		roster->overflowed = true;
		return NULL;
	}
	index_add(&roster->by_endpoint, at, sizeof(*at), roster->count);
	roster->nodes = grow(roster->nodes, roster->count, sizeof(*node));
	node = &roster->nodes[roster->count++];
	node_init(node, plan, at);
	return node;
}

void roster_hear(struct roster *roster, struct node *node, const struct plan *plan,
		 const struct reply *reply, const struct arrival *arrival)
{
	if (roster->answer_bytes >= ROSTER_ANSWER_BYTES_MAX) {
		roster->overflowed = true;
		return;
	}
	roster->answer_bytes -= node_size(node);
	node_hear(node, plan, reply, arrival);
	roster->answer_bytes += node_size(node);
}

static int compare_endpoints(const struct node *a, const struct node *b)
{
	int order = address_compare(&a->at.address, &b->at.address);

	return order ? order : a->at.link - b->at.link;
}

/* Which of two addresses of one machine stands for it. */
static bool is_preferred(const struct node *a, const struct node *b)
{
	if (a->replied != b->replied)
		return a->replied;
	if (address_is_link_local(&a->at.address) != address_is_link_local(&b->at.address))
		return address_is_link_local(&a->at.address);
	return compare_endpoints(a, b) < 0;
}

/*
 * The neighbour table has an entry for each address of a machine. But machines can share a MAC
 * too, so an address that is link-local, or has a name, is an alias only if the other lists it.
 */
static bool is_alias(const struct roster *roster, const struct node *node)
{
	bool distinct = address_is_link_local(&node->at.address) || node_name(node, QUESTION_NAME);

	for (size_t i = 0; node->has_mac && i < roster->count; i++) {
		const struct node *other = &roster->nodes[i];

		if (other->has_mac && !memcmp(other->mac, node->mac, sizeof(node->mac)) &&
		    is_preferred(other, node) &&
		    (!distinct ||
		     answer_has_address(&other->answers[QUESTION_IPV6], &node->at.address)))
			return true;
	}
	return false;
}

static bool belongs(const struct roster *roster, const struct node *node, const struct plan *plan)
{
	if (plan->kind == PLAN_LINK)
		return !is_alias(roster, node);
	return plan->kind == PLAN_ADDRESS || node->replied;
}

/* Without case, and so that web2 comes before web10. */
static int compare_names(const struct name *a, const struct name *b)
{
	char a_text[ANSWER_NAME_TEXT_SIZE], b_text[ANSWER_NAME_TEXT_SIZE];
	struct name a_folded = name_folded(a), b_folded = name_folded(b);

	return strverscmp(answer_name_format(&a_folded, a_text),
			  answer_name_format(&b_folded, b_text));
}

static int compare_nodes(const void *a, const void *b)
{
	const struct name *a_name = node_name(a, QUESTION_NAME);
	const struct name *b_name = node_name(b, QUESTION_NAME);
	int order = a_name && b_name ? compare_names(a_name, b_name) : !a_name - !b_name;

	return order ? order : compare_endpoints(a, b);
}

void roster_close(struct roster *roster, const struct plan *plan)
{
	bool *keep = allocate(roster->count, sizeof(*keep));
	size_t kept = 0;

	for (size_t i = 0; i < roster->count; i++)
		keep[i] = belongs(roster, &roster->nodes[i], plan);
	for (size_t i = 0; i < roster->count; i++) {
		if (keep[i])
			roster->nodes[kept++] = roster->nodes[i];
		else
			node_free(&roster->nodes[i]);
	}
	free(keep);
	roster->count = kept;
	index_free(&roster->by_endpoint);
	if (kept)
		qsort(roster->nodes, kept, sizeof(*roster->nodes), compare_nodes);
}
