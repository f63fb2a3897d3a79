// SPDX-License-Identifier: MIT
#include "cli/scan_nodes.h"

#include <stdlib.h>

#include "base/memory.h"

struct scan_node *nodes_add(struct scan_nodes *nodes, struct scan_node node)
{
	nodes->list = grow(nodes->list, nodes->count, sizeof(node));
	nodes->list[nodes->count] = node;
	return &nodes->list[nodes->count++];
}

void nodes_free(struct scan_nodes *nodes)
{
	for (size_t i = 0; i < nodes->count; i++)
		node_free(&nodes->list[i]);
	free(nodes->list);
	*nodes = (struct scan_nodes){0};
}

void node_free(struct scan_node *node)
{
	free(node->names);
	free(node->addresses);
	json_decref(node->conflicts);
}

bool node_has_name(const struct scan_node *node, const struct name_source *source,
		   const struct name *name)
{
	for (size_t i = 0; i < node->name_count; i++)
		if (node->names[i].source == source &&
		    (!name || name_equal(&node->names[i].name, name)))
			return true;
	return false;
}

void node_add_name(struct scan_node *node, const struct name_source *source,
		   const struct name *name)
{
	size_t place = node->name_count;

	if (!name || node_has_name(node, source, name))
		return;
	node->names = grow(node->names, node->name_count++, sizeof(*node->names));
	for (; place && name_source_rank(node->names[place - 1].source) > name_source_rank(source);
	     place--)
		node->names[place] = node->names[place - 1];
	node->names[place] = (struct given_name){source, *name, false};
}

const struct node_address *node_find_address(const struct scan_node *node,
					     const struct address *address)
{
	for (size_t i = 0; i < node->address_count; i++)
		if (address_equal(&node->addresses[i].address, address))
			return &node->addresses[i];
	return NULL;
}

void node_add_address(struct scan_node *node, struct node_address address)
{
	const struct node_address *known = node_find_address(node, &address.address);
	size_t place = node->address_count;

	if (known) {
		node->addresses[known - node->addresses].listed |= address.listed;
		node->addresses[known - node->addresses].seen |= address.seen;
	}
	if (known || !reaches_a_node(&address.address))
		return;
	node->addresses = grow(node->addresses, node->address_count++, sizeof(address));
	for (; place &&
	       address_kind(&node->addresses[place - 1].address) > address_kind(&address.address);
	     place--)
		node->addresses[place] = node->addresses[place - 1];
	node->addresses[place] = address;
}

struct scan_node node_copy(const struct scan_node *node)
{
	struct scan_node copy = {.contact = node->contact, .present = node->present};

	memcpy(copy.link, node->link, sizeof(copy.link));
	memcpy(copy.mac, node->mac, sizeof(copy.mac));
	for (size_t i = 0; i < node->name_count; i++)
		node_add_name(&copy, node->names[i].source, &node->names[i].name);
	for (size_t i = 0; i < node->address_count; i++)
		node_add_address(&copy, node->addresses[i]);
	return copy;
}

static void add_record(struct scan_node *node, const struct address_record *record)
{
	node_add_address(node, (struct node_address){record->at.address, .seen = true});
	for (size_t i = 0; i < record->name_count && node->name_count < NAMES_MAX; i++)
		if (record->names[i].of_service && !record_is_contested(record))
			node_add_name(node, record->names[i].source, &record->names[i].name);
}

void nodes_add_row(struct scan_nodes *nodes, const struct scan *scan, const struct scan_row *row)
{
	struct scan_node *node = nodes_add(
		nodes, (struct scan_node){.present = row->present, .scan = scan, .row = row});
	const struct peer *peer = &row->peer;

	node->contact = peer->at.address;
	memcpy(node->link, scan->name, sizeof(node->link));
	memcpy(node->mac, peer->mac, sizeof(node->mac));
	node_add_name(node, &ni_source, row_name_by(row, &ni_source));
	for (size_t i = 0; name_sources[i]; i++)
		node_add_name(node, name_sources[i], row_name_by(row, name_sources[i]));
	if (peer->wanted || row->own.count)
		node_add_address(node, (struct node_address){peer->at.address, .seen = true});
	for (enum question question = QUESTION_IPV6; question <= QUESTION_IPV4; question++) {
		const struct answer *list = &peer->answers[question];

		for (size_t i = 0; list->status == ANSWER_GIVEN && i < list->address_count; i++)
			node_add_address(node, (struct node_address){list->addresses[i].address,
								     .listed = true});
	}
	for (size_t i = 0; i < row->own.count; i++)
		add_record(node, row->own.list[i]);
}
