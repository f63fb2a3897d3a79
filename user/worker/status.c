// SPDX-License-Identifier: MIT
#include "worker/status.h"

#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/memory.h"
#include "fastpath/capacity.h"
#include "ipc/report.h"
#include "wire/outcomes.h"
#include "worker/health.h"

static json_t *list_warnings(const struct warnings *warnings)
{
	json_t *list = json_array();

	for (size_t i = 0; i < warnings->count; i++)
		json_array_append_new(list, json_text(warnings->items[i].text));
	return list;
}

static json_t *list_names(const struct node *node, const struct health *health)
{
	json_t *list = json_array();
	char text[NAME_TEXT_SIZE];

	for (size_t i = 0; i < node->name_count; i++)
		if (!(health->untold_names & 1ULL << i))
			json_array_append_new(
				list,
				json_string(name_format(&node->names[i], NAME_AS_ZONE_FILE, text)));
	return list;
}

static json_t *list_groups(const struct group_set *own, const struct health *health)
{
	json_t *list = json_array();

	for (size_t i = 0; i < own->count; i++) {
		struct address group = address_from(AF_INET6, &own->groups[i]);

		if (group_set_has(&health->groups, &group.in6))
			json_array_append_new(list, json_address(&group));
	}
	return list;
}

static json_t *list_rules(const struct rulebook *book, bool allow)
{
	const struct access *families[] = {&book->ipv6_access, &book->ipv4_access};
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	for (size_t family = 0; family < ARRAY_SIZE(families); family++) {
		for (size_t i = 0; i < families[family]->count; i++) {
			const struct rule *rule = &families[family]->rules[i];

			if (rule->allow == allow)
				json_array_append_new(
					list, json_string(prefix_format(&rule->prefix, text)));
		}
	}
	return list;
}

static json_t *list_hidden(const struct settings *settings)
{
	json_t *list = json_array();

	for (size_t i = 0; i < settings->hide_count; i++)
		json_array_append_new(list, json_text(settings->hide[i]));
	return list;
}

static json_t *list_qtypes(const struct rulebook *book)
{
	json_t *list = json_array();

	for (uint16_t qtype = 0; qtype < NI_QTYPE_COUNT; qtype++)
		if (rulebook_judge(book, ni_kind_of(qtype), true) == NI_ANSWERED)
			json_array_append_new(list, json_string(kind_names[ni_kind_of(qtype)]));
	return list;
}

static struct string describe_cost(const struct attachment *attachment)
{
	struct string cost = attachment->cost;

	if (attachment->position.method == METHOD_DIRECT)
		string_append(&cost, "; ", "%s", attachment_direct_notice);
	return cost;
}

static size_t count_nodes(const struct proxy *proxy)
{
	size_t count;

	proxy_nodes(proxy, &count);
	return count;
}

static json_t *make_text(const char *text, unsigned int flags)
{
	return json_text(flags & NULLABLE && !*text ? NULL : text);
}

static json_t *make_number(uint64_t number, unsigned int flags)
{
	return flags & NULLABLE && !number ? json_null() : json_integer((json_int_t)number);
}

/* Adds an object to the list under the key, or puts it in place of the null. */
static json_t *add_object(json_t *status, const char *key)
{
	json_t *list = json_object_get(status, key), *added = json_object();

	if (json_is_array(list))
		json_array_append_new(list, added);
	else
		json_object_set_new(status, key, added);
	return added;
}

#define MAKE_TEXT make_text
#define MAKE_HEALTH make_text
#define MAKE_NUMBER make_number
#define MAKE_BOOLEAN(value, flags) json_boolean(value)
#define MAKE_TEXTS(list, flags) list
#define CHOICE(id) setting_choice(settings, SETTING_##id).text

#define FIELD(key, type, flags, value, line) \
	json_object_set_new(object, key, MAKE_##type(value, flags));
#define OBJECT(key, type, flags, count, line)                                                      \
	json_object_set_new(status, key, FIELD_##type == FIELD_MANY ? json_array() : json_null()); \
	for (size_t i = 0; i < (count); i++, object = status) {                                    \
		object = add_object(status, key);
#define END }

/* The values in ipc/status.def and config/settings.def use the variables of this function. */
json_t *status_to_json(const struct worker_link *link)
{
	const struct attachment *attachment = &link->facts->attachment;
	const struct publisher *publisher = &link->publisher;
	const struct model *model = &link->model;
	const struct settings *settings = &model->profile->settings;
	const struct rulebook *book = &model->book;
	const struct node *node = &book->node;
	size_t address_count;
	const struct host_address *addresses =
		inventory_addresses(node->inventory, node->link, &address_count);
	json_t *status = json_object(), *object = status;
	char text[ADDRESS_TEXT_SIZE];
	struct tables_coverage coverage = publisher_coverage(publisher);
	struct health health;

	health_find(&health, link);
#include "ipc/status.def"
	health_free(&health);
	return status;
}
