// SPDX-License-Identifier: MIT
/* The result of `scan` as JSON. */
#include "cli/query_shared.h"
#include "cli/scan.h"

static json_t *records_json(const struct record_list *records, int family)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < records->count; i++)
		if (family == AF_UNSPEC || records->list[i]->at.address.family == family)
			json_array_append_new(addresses,
					      json_address(&records->list[i]->at.address));
	return addresses;
}

static json_t *addresses_json(const struct scan_node *node, int family)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < node->address_count; i++)
		if (node->addresses[i].address.family == family)
			json_array_append_new(addresses, json_address(&node->addresses[i].address));
	return addresses;
}

/* The fields that a node has in a list, and before and after a change. */
static json_t *summary_json(const struct scan_node *node)
{
	const struct given_name *given = node->name_count ? node->names : NULL;
	char mac[MAC_TEXT_SIZE];

	return json_pack("{ss ss? so ss? so so}", "interface", node->link, "mac",
			 mac_is_unicast(node->mac) ? mac_format(node->mac, mac) : NULL, "name",
			 given ? json_name(&given->name) : json_null(), "name_source",
			 given ? given->source->key : NULL, "ipv6_addresses",
			 addresses_json(node, AF_INET6), "ipv4_addresses",
			 addresses_json(node, AF_INET));
}

/* NI's fields, and then those of a scan. */
static json_t *row_json(const struct scan_node *node)
{
	const struct scan_row *row = node->row;
	json_t *object = json_node(&row->peer, &node->scan->plan), *others = json_object();

	for (size_t i = 0; i < node->name_count; i++)
		if (node->names[i].source != &ni_source &&
		    !json_object_get(others, node->names[i].source->key))
			json_object_set_new(others, node->names[i].source->key,
					    json_name(&node->names[i].name));
	json_object_update_missing_new(object, summary_json(node));
	json_object_set_new(object, "other_names", others);
	json_object_set_new(object, "present", json_boolean(row->present));
	json_object_set_new(object, "seen_ipv6", records_json(&row->own, AF_INET6));
	json_object_set_new(object, "seen_ipv4", records_json(&row->own, AF_INET));
	json_object_set_new(object, "unconfirmed", records_json(&row->unconfirmed, AF_UNSPEC));
	json_object_set_new(object, "mac_local",
			    row->peer.has_mac ? json_boolean(mac_is_local(row->peer.mac))
					      : json_null());
	json_object_set_new(object, "conflicts",
			    node->conflicts ? json_incref(node->conflicts) : json_array());
	return object;
}

static json_t *change_json(const struct scan_line *line, time_t time)
{
	json_t *object =
		json_pack("{ss sI}", "event", node_events[line->event], "time", (json_int_t)time);

	json_object_update_new(object, summary_json(line->node));
	json_object_set_new(object, "previous",
			    line->previous ? summary_json(line->previous) : json_null());
	return object;
}

void print_scan_json(const struct scan_output *output)
{
	size_t count = 0;

	for (size_t i = 0; i < output->lines->count; i++) {
		const struct scan_line *line = &output->lines->list[i];
		const char *vendor = output->vendors[i].text;
		json_t *object =
			line->event ? change_json(line, output->time) : row_json(line->node);

		json_object_set_new(object, "vendor", json_text(vendor[0] ? vendor : NULL));
		if (output->cut_short)
			json_object_set_new(object, "interrupted", json_true());
		if (output->is_stream) {
			print_json_line(object);
			json_decref(object);
		} else {
			print_json_item(object, &count);
		}
	}
	if (!output->is_stream)
		end_json_items(count);
}
