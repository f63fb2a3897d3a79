// SPDX-License-Identifier: MIT
/* The result of `scan`, for scripts: NI's fields, and then its own. docs/scanning.md has them. */
#include "cli/query_shared.h"
#include "cli/scan.h"

static json_t *addresses_json(const struct sighting_list *sightings, int family)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < sightings->count; i++)
		if (family == AF_UNSPEC || sightings->list[i]->address.family == family)
			json_array_append_new(addresses,
					      json_address(&sightings->list[i]->address));
	return addresses;
}

static void add_names(json_t *object, const struct listed_node *node)
{
	const struct name_protocol *via;
	const struct name *name = listed_name(node, &via);
	json_t *others = json_object();

	json_object_set_new(object, "name", name ? json_name(name) : json_null());
	json_object_set_new(object, "name_source", json_text(via ? via->key : name ? "ni" : NULL));
	for (enum protocol protocol = 0; protocol < PROTOCOL_COUNT; protocol++) {
		name = listed_name_by(node, protocol);
		if (name)
			json_object_set_new(others, protocols[protocol]->key, json_name(name));
	}
	json_object_set_new(object, "other_names", others);
}

static json_t *node_json(size_t position, const void *context)
{
	const struct scan_result *result = context;
	const struct listed_node *node = &result->listing.nodes[position];
	const char *vendor = result->vendors[position].text;
	json_t *object = json_node(&node->peer, result->census->plan);

	add_names(object, node);
	json_object_set_new(object, "present", json_boolean(node->present));
	json_object_set_new(object, "seen_ipv6", addresses_json(&node->own, AF_INET6));
	json_object_set_new(object, "seen_ipv4", addresses_json(&node->own, AF_INET));
	json_object_set_new(object, "unconfirmed", addresses_json(&node->doubtful, AF_UNSPEC));
	json_object_set_new(object, "vendor", json_text(vendor[0] ? vendor : NULL));
	json_object_set_new(object, "mac_local",
			    node->peer.has_mac ? json_boolean(mac_is_local(node->peer.mac))
					       : json_null());
	return object;
}

void print_scan_json(const struct scan_result *result)
{
	print_json_nodes(result->listing.count, node_json, result);
}
