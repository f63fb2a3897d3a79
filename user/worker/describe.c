// SPDX-License-Identifier: MIT
#include "worker/describe.h"

#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/memory.h"
#include "fastpath/capacity.h"
#include "fastpath/xdp_hook.h"
#include "wire/outcome_names.h"

static struct error *next(struct warnings *warnings)
{
	return &warnings->items[warnings->count++];
}

/* Under the dispatcher, any program counts as ours. Of a tc program the supervisor tells. */
static bool was_evicted(const struct description *served)
{
	const struct hook_position *position = &served->facts->attachment.position;

	if (position->method == METHOD_DIRECT)
		return xdp_hook_holder(served->model->link) != position->program_id;
	if (position->method == METHOD_DISPATCHER)
		return !xdp_hook_holder(served->model->link);
	return served->publisher->maps && position->method == METHOD_NONE;
}

static void warn_of_hook(const struct description *served, struct warnings *warnings)
{
	const struct node *node = &served->model->book.node;
	struct error cause;

	if (served->facts->leftover.text[0])
		*next(warnings) = served->facts->leftover;
	if (was_evicted(served)) {
		error_set(next(warnings), 0,
			  "the program is no longer attached, so the control plane answers; "
			  "'nixdp reload' attaches it again");
		return;
	}
	if (served->bypass->suspected)
		error_set(next(warnings), 0,
			  "the last query reached the control plane without passing the fast path; "
			  "a tc program or filter before nixdp may be accepting queries");
	if (served->facts->attachment.mode == MODE_NATIVE &&
	    obstacles_check_mtu(node->inventory, node->link, &cause))
		*next(warnings) = cause;
}

/*
 * Compact maps are not meant to hold other links' addresses, and in any maps those links' lists run
 * out of room where containers come and go. `maps` alone tells of both.
 */
static void warn_of_room(const struct publisher *publisher, struct warnings *warnings)
{
	const struct table_sizes *capacity = &publisher->maps->capacity;
	const struct tables_usage *usage = &publisher->usage;
	const struct table_sizes *needed =
		capacity_is_roomy(capacity) ? &usage->for_host : &usage->for_link;
	struct error *warning;

	if (!usage->uncached ||
	    (needed->slots <= capacity->slots && usage->for_link.cells <= capacity->cells))
		return;
	warning = next(warnings);
	error_set(warning, 0,
		  "the maps are full; the control plane answers for %zu of the addresses",
		  usage->uncached);
	if (!capacity_is_outgrown(capacity, usage) && !capacity_is_largest(capacity))
		error_append(warning, "; ",
			     "to make room for other links', detach and attach again");
}

void describe_warnings(const struct description *served, struct warnings *warnings)
{
	const struct publisher *publisher = served->publisher;
	const struct model *model = served->model;

	warnings->count = 0;
	if (!model->book.node.link->up)
		error_set(next(warnings), 0, "the link is down");
	if (!model->book.node.name_count)
		error_set(next(warnings), 0,
			  "the host has no usable name; set one, or attach with --name");
	if (model->view->blind)
		error_set(next(warnings), 0,
			  "not answering until the host's addresses are known again");
	if (served->facts->join_failure.text[0])
		*next(warnings) = served->facts->join_failure;
	warn_of_hook(served, warnings);
	if (publisher->pause)
		error_set(next(warnings), 0, "the fast path is paused: %s", publisher->pause);
	if (publisher->maps)
		warn_of_room(publisher, warnings);
	if (publisher->usage.rules_uncached)
		error_set(next(warnings), 0,
			  "the IPv4 policy is over %d rules; the control plane answers RFC 1788",
			  NI_RULES_MAX);
}

static json_t *list_warnings(const struct description *served)
{
	json_t *list = json_array();
	struct warnings warnings;

	describe_warnings(served, &warnings);
	for (size_t i = 0; i < warnings.count; i++)
		json_array_append_new(list, json_text(warnings.items[i].text));
	return list;
}

static json_t *list_names(const struct node *node)
{
	json_t *list = json_array();
	char text[NAME_TEXT_SIZE];

	for (size_t i = 0; i < node->name_count; i++)
		json_array_append_new(
			list, json_string(name_format(&node->names[i], NAME_AS_ZONE_FILE, text)));
	return list;
}

static json_t *list_groups(const struct model *model)
{
	bool joined = model->profile->settings.policy.multicast != MULTICAST_OFF;
	json_t *list = json_array();

	for (size_t i = 0; joined && i < model->profile->own_groups.count; i++) {
		struct address group =
			address_from(AF_INET6, &model->profile->own_groups.groups[i]);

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
	put_number(object, "resyncs", watcher_resyncs(model->view->watcher));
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

static json_t *describe_proxy(const struct model *model)
{
	json_t *object = model->profile->settings.proxy_path[0] ? json_object() : json_null();
	size_t nodes;

	if (model->profile->settings.proxy_path[0]) {
		proxy_nodes(model->profile->proxy, &nodes);
		put(object, "file", json_text(model->profile->settings.proxy_path));
		put_number(object, "nodes", nodes);
		put_number(object, "groups",
			   model->profile->all_groups.count - model->profile->own_groups.count);
	}
	return object;
}

static const char *fast_path_state(const struct description *served)
{
	if (!served->publisher->maps || was_evicted(served))
		return "off";
	if (served->publisher->pause || served->model->view->blind)
		return "paused";
	return served->bypass->suspected ? "bypassed" : "active";
}

static json_t *describe_cost(const struct attachment *attachment)
{
	struct error cost = attachment->cost;

	if (attachment->position.method == METHOD_DIRECT)
		error_append(&cost, "; ", "%s", attachment_direct_notice);
	return json_text(cost.text);
}

json_t *describe_status(const struct description *served)
{
	const struct attachment *attachment = &served->facts->attachment;
	const struct model *model = served->model;
	const struct node *node = &model->book.node;
	const char *config = model->profile->settings.config_path;
	const char *hint = attachment->native_hint.text;
	uint32_t program_id = attachment->position.program_id;
	json_t *object = json_object();

	put(object, "interface", json_text(node->link->name));
	put_number(object, "ifindex", (uint64_t)model->link);
	put(object, "health", json_string("ok"));
	put(object, "warnings", list_warnings(served));
	put(object, "mode", json_string(mode_name(attachment->mode)));
	put(object, "mode_reason", json_text(attachment->reason.text));
	put(object, "mode_cost", describe_cost(attachment));
	put(object, "native_hint", json_text(*hint ? hint : NULL));
	put(object, "attachment", json_string(method_name(attachment->position.method)));
	put(object, "program_id", program_id ? json_integer(program_id) : json_null());
	put(object, "fast_path", json_string(fast_path_state(served)));
	put_number(object, "supervisor_pid", (uint64_t)getppid());
	put_number(object, "worker_pid", (uint64_t)getpid());
	put(object, "user", json_text(model->profile->settings.user));
	put_number(object, "uptime_seconds", (clock_ms() - served->started_ms) / MS_PER_SECOND);
	put(object, "config", json_text(*config ? config : NULL));
	put(object, "names", list_names(node));
	put(object, "groups", list_groups(model));
	put(object, "addresses", list_addresses(node));
	put(object, "host", describe_host(model));
	put(object, "maps", describe_maps(served->publisher));
	put(object, "policy", describe_policy(model));
	put(object, "proxy", describe_proxy(model));
	put(object, "queue",
	    json_pack("{si si}", "length", (int)served->state->queue.count, "capacity",
		      DELAY_QUEUE_SLOTS));
	return object;
}
