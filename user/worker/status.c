// SPDX-License-Identifier: MIT
#include "worker/status.h"

#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/memory.h"
#include "fastpath/capacity.h"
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

static json_t *list_addresses(const struct node *node)
{
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(list,
				      json_pack("{so sb sb}", "address",
						json_address(&own[i].address), "temporary",
						own[i].temporary, "deprecated", own[i].deprecated));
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

static void put(json_t *object, const char *key, json_t *value)
{
	json_object_set_new(object, key, value);
}

static void put_number(json_t *object, const char *key, uint64_t number)
{
	put(object, key, json_integer((json_int_t)number));
}

static json_t *describe_policy(const struct model *model)
{
	static const char *const multicast[] = {
		[MULTICAST_ALL] = "all", [MULTICAST_GROUPS] = "groups", [MULTICAST_OFF] = "off"};
	const struct settings *settings = &model->profile->settings;
	const struct policy *policy = &settings->policy;
	json_t *object = json_object();

	put(object, "allow", list_rules(&model->book, true));
	put(object, "deny", list_rules(&model->book, false));
	put(object, "hide", list_hidden(settings));
	put(object, "refuse", json_string(policy->refuse_silently ? "drop" : "reply"));
	put(object, "qtypes", list_qtypes(&model->book));
	put(object, "privacy_addresses",
	    json_string(policy->answer_privacy_addresses ? "answer" : "hide"));
	put_number(object, "rate_limit", settings->rate_limit);
	put_number(object, "source_rate_limit", settings->source_rate_limit);
	put(object, "multicast", json_string(multicast[policy->multicast]));
	put_number(object, "multicast_delay_ms", settings->multicast_delay_ms);
	put(object, "dialect", json_string(policy->dialect->name));
	put(object, "icmp4", json_boolean(policy->icmp4));
	return object;
}

static json_t *describe_host(const struct model *model)
{
	json_t *object = json_object();

	put_number(object, "links", model->book.node.inventory->link_count);
	put_number(object, "addresses", model->book.node.inventory->address_count);
	put_number(object, "resyncs", watcher_resyncs(model->host->watcher));
	return object;
}

static json_t *describe_maps(const struct publisher *publisher)
{
	json_t *object = publisher->maps ? json_object() : json_null();

	if (publisher->maps) {
		put_number(object, "addresses", publisher->usage.cached);
		put_number(object, "capacity", publisher->maps->capacity.slots / SLOTS_PER_ADDRESS);
		put_number(object, "uncached", publisher->usage.uncached);
	}
	return object;
}

static json_t *describe_proxy(const struct model *model, size_t groups)
{
	json_t *object = model->profile->settings.proxy_path[0] ? json_object() : json_null();
	size_t nodes;

	if (model->profile->settings.proxy_path[0]) {
		proxy_nodes(model->profile->proxy, &nodes);
		put(object, "file", json_text(model->profile->settings.proxy_path));
		put_number(object, "nodes", nodes);
		put_number(object, "groups", groups);
	}
	return object;
}

static json_t *describe_cost(const struct attachment *attachment)
{
	struct string cost = attachment->cost;

	if (attachment->position.method == METHOD_DIRECT)
		string_append(&cost, "; ", "%s", attachment_direct_notice);
	return json_text(cost.text);
}

json_t *status_to_json(const struct worker_link *link)
{
	const struct attachment *attachment = &link->facts.attachment;
	const struct model *model = &link->model;
	const struct node *node = &model->book.node;
	const char *config = model->profile->settings.config_path;
	const char *hint = attachment->native_hint.text;
	uint32_t program_id = attachment->position.program_id;
	json_t *object = json_object(), *groups;
	struct health health;

	health_find(&health, link);
	groups = list_groups(&model->profile->own_groups, &health);
	put(object, "interface", json_text(node->link->name));
	put_number(object, "ifindex", (uint64_t)model->link);
	put(object, "health", json_string(health.warnings.inactive ? "inactive" : "ok"));
	put(object, "warnings", list_warnings(&health.warnings));
	put(object, "mode", json_string(mode_name(attachment->mode)));
	put(object, "mode_reason", json_text(attachment->reason.text));
	put(object, "mode_cost", describe_cost(attachment));
	put(object, "native_hint", json_text(*hint ? hint : NULL));
	put(object, "attachment", json_string(method_name(attachment->position.method)));
	put(object, "program_id", program_id ? json_integer(program_id) : json_null());
	put(object, "fast_path", json_string(health.fast_path));
	put_number(object, "supervisor_pid", (uint64_t)getppid());
	put_number(object, "worker_pid", (uint64_t)getpid());
	put(object, "user", json_text(model->profile->settings.user));
	put_number(object, "uptime_seconds", (clock_ms() - link->started_ms) / MS_PER_SECOND);
	put(object, "config", json_text(*config ? config : NULL));
	put(object, "names", list_names(node, &health));
	put(object, "groups", groups);
	put(object, "addresses", list_addresses(node));
	put(object, "host", describe_host(model));
	put(object, "maps", describe_maps(&link->publisher));
	put(object, "policy", describe_policy(model));
	put(object, "proxy", describe_proxy(model, health.groups.count - json_array_size(groups)));
	put(object, "queue",
	    json_pack("{si si}", "length", (int)link->state->queue.count, "capacity",
		      DELAY_QUEUE_SLOTS));
	health_free(&health);
	return object;
}
