// SPDX-License-Identifier: MIT
/* Reads the JSON of an earlier scan. It needs only the fields that release 0.2.0 has. */
#include <stdlib.h>

#include "base/lines.h"
#include "cli/scan.h"

enum {
	SAVED_NODES_MAX = 16384,
	SAVED_ADDRESSES_MAX = 8192, /* of one node */
};

static int read_name(struct scan_node *node, const struct name_source *source, const json_t *value,
		     struct error *error)
{
	struct name name;

	if (!value)
		return 0;
	if (!json_is_string(value))
		return fail(error, "its name by %s is not a string", source->label);
	if (name_parse_word(&name, json_string_value(value), error))
		return fail_within(error, "its name by %s", source->label);
	node_add_name(node, source, &name);
	return 0;
}

/* NI's lists have objects, and the scan's own have strings. */
static int read_addresses(struct scan_node *node, const json_t *object, const char *key,
			  bool listed, struct error *error)
{
	const json_t *list = json_object_get(object, key);

	if (!json_is_array(list))
		return fail(error, "it has no list \"%s\"", key);
	if (json_array_size(list) > SAVED_ADDRESSES_MAX)
		return fail(error, "\"%s\" has more than the limit of %d addresses", key,
			    SAVED_ADDRESSES_MAX);
	for (size_t i = 0; i < json_array_size(list); i++) {
		const json_t *item = json_array_get(list, i);
		const char *text =
			json_string_value(listed ? json_object_get(item, "address") : item);
		struct node_address entry = {.listed = listed, .seen = !listed};

		if (!text || !address_parse(&entry.address, text))
			return fail(error, "item %zu of \"%s\" is not an address", i + 1, key);
		node_add_address(node, entry);
	}
	return 0;
}

static int read_node(struct scan_node *node, json_t *object, struct error *error)
{
	json_t *mac, *names, *others;
	const char *link, *address;
	json_error_t problem;
	int present;

	if (json_object_get(object, "event"))
		return fail(error, "it is a change; save a scan without --since");
	if (json_object_get(object, "interrupted"))
		return fail(error, "that scan was interrupted; save a whole one");
	if (json_unpack_ex(object, &problem, 0, "{ss ss so so so sb}", "interface", &link,
			   "address", &address, "mac", &mac, "names", &names, "other_names",
			   &others, "present", &present))
		return fail(error, "it is not a node of 'nixdp scan --json': %s", problem.text);
	if (!json_is_array(names) || !json_is_object(others))
		return fail(error, "\"names\" must be a list, and \"other_names\" an object");
	if (!json_is_null(mac) &&
	    !(json_is_string(mac) && mac_parse(node->mac, json_string_value(mac))))
		return fail(error, "\"mac\" is not a MAC");
	if (!address_parse(&node->contact, address))
		return fail(error, "\"address\" is not an address");
	node->present = present;
	text_escape(node->link, sizeof(node->link), link, strlen(link));
	if (read_name(node, &ni_source, json_array_get(names, 0), error))
		return -1;
	for (size_t i = 0; name_sources[i]; i++)
		if (read_name(node, name_sources[i], json_object_get(others, name_sources[i]->key),
			      error))
			return -1;
	return read_addresses(node, object, "ipv6", true, error) ||
			       read_addresses(node, object, "ipv4", true, error) ||
			       read_addresses(node, object, "seen_ipv6", false, error) ||
			       read_addresses(node, object, "seen_ipv4", false, error)
		       ? -1
		       : 0;
}

static int read_nodes(struct known_nodes *known, const json_t *list, struct error *error)
{
	if (!json_is_array(list))
		return fail(error, "it is not the list that 'nixdp scan --json' prints");
	if (json_array_size(list) > SAVED_NODES_MAX)
		return fail(error, "it has more than the limit of %d nodes", SAVED_NODES_MAX);
	for (size_t i = 0; i < json_array_size(list); i++) {
		json_t *object = json_array_get(list, i);
		struct scan_node node = {0};
		int result = read_node(&node, object, error);

		known->asked_less |= !json_object_get(object, "conflicts");
		if (!result && node.present)
			known_add(known, node);
		else
			node_free(&node);
		if (result)
			return fail_within(error, "node %zu", i + 1);
	}
	return 0;
}

int scan_read_saved(struct known_nodes *known, const char *path, struct error *error)
{
	struct text_file text;
	json_error_t problem;
	json_t *list;
	size_t start;
	int result;

	if (lines_load(path, &text, error))
		return -1;
	start = strncmp(text.bytes, UTF8_MARK, strlen(UTF8_MARK)) ? 0 : strlen(UTF8_MARK);
	list = json_loadb(text.bytes + start, text.size - start, JSON_REJECT_DUPLICATES, &problem);
	if (list)
		result = read_nodes(known, list, error);
	else if (text.size == start)
		result = fail(error, "it is empty; 'nixdp scan --json' prints what it should hold");
	else
		result = fail(error, "it is not the JSON of a scan: line %d, column %d: %s",
			      problem.line, problem.column, problem.text);
	json_decref(list);
	free(text.bytes);
	return result ? fail_within(error, "%s", path) : 0;
}
