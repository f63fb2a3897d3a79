// SPDX-License-Identifier: MIT
#include "fastpath/view.h"

#include <bpf/bpf.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"
#include "ni_view.h"
#include "rules/reply.h"
#include "wire/answer.h"
#include "wire/outcomes.h"

enum {
	/* All of the operator's and the defaults. Only a link's IPv4 subnets can make more. */
	RULES_READ_MAX = 2 * POLICY_RULES_MAX,
	NOTE_SIZE = 32,
};

/* One of the view's lists. */
struct list {
	char *text;
	size_t size, used, count;
};

#define LIST_IN(field) ((struct list){field, .size = sizeof(field)})

enum fate {
	TOLD,
	HIDDEN,
	LEFT_TO_CONTROL_PLANE,
	FATE_COUNT,
};

/* What one link was given. */
struct published {
	const struct maps *maps;
	const struct rulebook *book;
	const struct ni_host *host;
	bool takes_ipv6; /* it has an address at which to take queries */
};

/* Adds the whole item, or nothing. */
static bool list_add(struct list *list, const char *item)
{
	const char *separator = list->count ? ", " : "";

	if (list->used + strlen(separator) + strlen(item) >= list->size)
		return false;
	list->used =
		(size_t)(stpcpy(stpcpy(list->text + list->used, separator), item) - list->text);
	list->count++;
	return true;
}

/* Odd bytes become %NN. bpftool 7.1 garbles a backslash, and writes an apostrophe as bad JSON. */
static char *put_link_name(char *out, const struct link *link)
{
	for (const uint8_t *at = (const uint8_t *)link->name; *at; at++) {
		if (*at > ' ' && *at <= '~' && !strchr("\\',%", *at))
			*out++ = (char)*at;
		else
			out += snprintf(out, sizeof("%NN"), "%%%02X", *at);
	}
	*out = '\0';
	return out;
}

static void read_body(struct body *body, const struct maps *maps, const struct ni_answer *answer)
{
	body->size = answer->frame_size - ETH_HLEN - NI_IPV6_HEADER_SIZE - sizeof(struct ni_header);
	memcpy(body->data, &answer->body, NI_CELL_SIZE);
	if (body->size > NI_CELL_SIZE)
		memcpy(&body->data[NI_CELL_SIZE], &maps->bodies[answer->cell],
		       body->size - NI_CELL_SIZE);
}

/* Each of the three functions that show a list returns how many items it left out. */
static size_t show_names(struct ni_view *view, const struct published *published)
{
	const struct ni_answer *prepared = &published->host->welcome[NI_KIND_NAME];
	struct list list = LIST_IN(view->names);
	char text[NAME_TEXT_SIZE];
	struct answer answer;
	struct body body;
	size_t count;

	if (prepared->outcome == NI_ANSWERED)
		read_body(&body, published->maps, prepared);
	else if (rulebook_judge(published->book, NI_KIND_NAME, true) == NI_ANSWERED)
		body_write(&body, published->book, NI_KIND_NAME, 0, &(struct match){0}, 0);
	else
		return 0;
	answer_read(&answer, NI_QTYPE_NAME,
		    &(struct response){.qtype = NI_QTYPE_NAME,
				       .origin = body.data,
				       .data = body.data,
				       .size = body.size});
	count = answer.name_count;
	for (size_t i = 0; i < count; i++)
		if (!list_add(&list, name_format(&answer.names[i], NAME_AS_ZONE_FILE, text)))
			break;
	answer_free(&answer);
	return count - list.count;
}

/* Whether a query that may be asked lists addresses of this kind. */
static bool is_listable(const struct published *published, const struct address *address)
{
	const struct ni_answer *welcome = published->host->welcome;

	if (!address_scope_flag(address))
		return false;
	if (address->family == AF_INET6)
		return welcome[NI_KIND_IPV6].by_subject;
	return welcome[NI_KIND_IPV4].by_subject ||
	       (welcome[NI_KIND_IPV6].by_subject &&
		published->book->node.policy->dialect->maps_own_ipv4);
}

/* The row's list of just the address's scope, or NULL if the fast path can't send that. */
static const struct ni_answer *list_for(const struct published *published, uint32_t row,
					const struct address *address)
{
	const struct ni_answer *answer = tables_answers(published->maps, row);

	if (!answer || !published->takes_ipv6)
		return NULL;
	answer += address->family == AF_INET ? NI_COLUMN_IPV4
					     : address_scope_flag(address) >> NI_SCOPES_SHIFT;
	return answer->outcome == NI_ANSWERED ? answer : NULL;
}

/* Another link's link-local address is no subject, so only the lists under the A flag tell it. */
static enum fate fate_in_node_list(const struct published *published, const struct address *address,
				   const char **note)
{
	const struct ni_answer *answer = list_for(published, published->host->node_row, address);
	const uint8_t *bytes = address_bytes(address);
	size_t size = address_size(address);
	struct body body;

	if (!is_listable(published, address))
		return HIDDEN;
	if (!answer)
		return LEFT_TO_CONTROL_PLANE;
	read_body(&body, published->maps, answer);
	for (size_t at = NI_TTL_SIZE; at < body.size; at += NI_TTL_SIZE + size)
		if (memcmp(&body.data[at], bytes, size) == 0)
			return TOLD;
	*note = " (the reply is full)";
	return HIDDEN;
}

static enum fate fate_of(const struct published *published, const struct host_address *entry,
			 const char **note)
{
	const uint32_t answerable = NI_ADDRESS_SUBJECT | NI_ADDRESS_NAMED;
	const struct node *node = &published->book->node;
	const struct address *address = &entry->address;
	bool elsewhere = entry->link != node->link->index;
	bool link_local = address_is_link_local(address);
	const struct ni_address *found;

	if (elsewhere && address_is_loopback(address))
		return HIDDEN;
	/* A link that is not hidden may have the same address. */
	if (node_hides(node, entry->link) && (link_local || !node_find(node, address)))
		return HIDDEN;
	if (entry->temporary) {
		*note = " (temporary)";
		return node->policy->answer_privacy_addresses ? LEFT_TO_CONTROL_PLANE : HIDDEN;
	}
	if (elsewhere && link_local)
		return fate_in_node_list(published, address, note);
	if (!is_listable(published, address))
		*note = " (only as a subject)";
	found = tables_find(published->maps, published->host, address);
	return found && (found->flags & answerable) == answerable &&
			       list_for(published, found->row, address)
		       ? TOLD
		       : LEFT_TO_CONTROL_PLANE;
}

static bool show_address(struct list lists[FATE_COUNT], const struct published *published,
			 const struct host_address *entry)
{
	const struct node *node = &published->book->node;
	char text[ADDRESS_TEXT_SIZE + sizeof(" on ") + NI_VIEW_LINK_SIZE + NOTE_SIZE];
	char *end = text + strlen(address_format(&entry->address, text));
	const char *note = "";
	enum fate fate = fate_of(published, entry, &note);

	if (entry->link != node->link->index)
		end = put_link_name(stpcpy(end, " on "),
				    inventory_link(node->inventory, entry->link));
	stpcpy(end, note);
	return list_add(&lists[fate], text);
}

/* The link's own come first. */
static size_t show_addresses(struct ni_view *view, const struct published *published)
{
	const struct node *node = &published->book->node;
	const struct host_address *all = node->inventory->addresses;
	struct list lists[FATE_COUNT] = {LIST_IN(view->addresses_told),
					 LIST_IN(view->addresses_hidden),
					 LIST_IN(view->addresses_left_to_control_plane)};
	size_t count = node->inventory->address_count, own_count, shown = 0;
	const struct host_address *own =
		inventory_addresses(node->inventory, node->link, &own_count);

	if (!node->link->up)
		return 0;
	for (size_t i = 0; i < MIN(count, NI_VIEW_ADDRESSES_MAX); i++) {
		const struct host_address *entry = i < own_count ? &own[i] : &all[i - own_count];

		if (i >= own_count && entry >= own)
			entry += own_count;
		shown += show_address(lists, published, entry);
	}
	return count - shown;
}

/* The widest come first, since they matter most. Returns how many it added. */
static size_t add_prefixes(struct list list, const struct rulebook *book, bool allow)
{
	const struct access *families[] = {&book->ipv6_access, &book->ipv4_access};
	char text[PREFIX_TEXT_SIZE];

	for (size_t family = 0; family < ARRAY_SIZE(families); family++) {
		const struct access *access = families[family];

		for (size_t i = 1; i <= MIN(access->count, RULES_READ_MAX); i++) {
			const struct rule *rule = &access->rules[access->count - i];

			if (rule->allow == allow &&
			    !list_add(&list, prefix_format(&rule->prefix, text)))
				break;
		}
	}
	return list.count;
}

static size_t show_sources(struct ni_view *view, const struct rulebook *book)
{
	stpcpy(stpcpy(view->source_rule,
		      "the longest prefix decides; denied and other sources are "),
	       book->node.policy->refuse_silently ? "dropped" : "refused");
	return book->ipv6_access.count + book->ipv4_access.count -
	       add_prefixes(LIST_IN(view->sources_allowed), book, true) -
	       add_prefixes(LIST_IN(view->sources_denied), book, false);
}

static void show_query_types(struct ni_view *view, const struct published *published)
{
	struct list list = LIST_IN(view->query_types);

	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		if (rulebook_judge(published->book, kind, true) == NI_ANSWERED &&
		    (kind != NI_KIND_DOMAIN || published->host->icmp4))
			list_add(&list, kind_names[kind]);
}

static void show_rate(char *out, size_t size, const struct ni_rate *rate)
{
	const uint64_t second = NS_PER_SECOND << NI_INTERVAL_SHIFT;
	uint64_t replies;

	if (!rate->interval) {
		snprintf(out, size, "none");
		return;
	}
	replies = second / rate->interval;
	/* From millions on, several rates have the same interval. The roundest was likely meant. */
	for (uint64_t unit = 10;
	     unit <= replies && second / (replies - replies % unit) == rate->interval; unit *= 10)
		replies -= replies % unit;
	snprintf(out, size, "%" PRIu64 " a second", replies);
}

static bool has_ipv6(const struct node *node)
{
	size_t count;
	const struct host_address *own = inventory_addresses(node->inventory, node->link, &count);

	for (size_t i = 0; i < count; i++)
		if (own[i].address.family == AF_INET6)
			return true;
	return false;
}

static void show_state(struct ni_view *view, const struct published *published,
		       const struct view_input *input)
{
	const struct ni_host *host = published->host;
	const char *state = "answering", *detail = ", for as long as its worker runs";

	if (!published->book->node.link->up) {
		state = "idle: ";
		detail = "the link is down";
	} else if (input->evicted) {
		state = "off: ";
		detail = "the program is no longer attached, so the control plane answers";
	} else if (input->pause) {
		state = "paused: ";
		detail = input->pause;
	} else if (!published->takes_ipv6) {
		state = host->icmp4 && host->tables[NI_TABLE_OWN].count ? "answering only ICMPv4: "
									: "idle: ";
		detail = "the link has no IPv6 address";
	} else if (!tables_policy(published->maps, host->policies[0]) ||
		   (host->icmp4 && !tables_policy(published->maps, host->policies[1]))) {
		detail = " in part: prefixes that did not fit are left to the control plane";
	}
	snprintf(view->fast_path, sizeof(view->fast_path), "%s%s", state, detail);
}

static void show_counters(struct ni_view *view, const struct view_input *input)
{
	const uint8_t *key = (const uint8_t *)&input->entry;

	view->ni_counters_key = input->entry;
	snprintf(view->read_counters_with, sizeof(view->read_counters_with),
		 "bpftool map lookup id %u key %u %u %u %u", input->counters_map, key[0], key[1],
		 key[2], key[3]);
}

static void note_left_out(struct list *list, size_t count, const char *one, const char *many)
{
	char text[NOTE_SIZE];

	if (!count)
		return;
	snprintf(text, sizeof(text), "%zu %s", count, count == 1 ? one : many);
	list_add(list, text);
}

int view_write(const struct maps *maps, const struct view_input *input, struct error *error)
{
	static pid_t worker; /* asking is a system call */
	const struct node *node = &input->book->node;
	const struct ni_host *host = tables_host(maps, input->entry);
	const struct ni_rates *rates = &maps->links[input->entry].limiter.rates;
	const struct published published = {maps, input->book, host,
					    !host->paused && !input->evicted && has_ipv6(node)};
	struct ni_view view = {0};
	struct list left_out = LIST_IN(view.left_out_of_this_view);

	worker = worker ?: getpid();
	view.worker_pid = (uint32_t)worker;
	put_link_name(view.link, node->link);
	stpcpy(view.mode, mode_name(input->mode));
	show_state(&view, &published, input);
	show_query_types(&view, &published);
	show_rate(view.reply_limit, sizeof(view.reply_limit), &rates->interface);
	show_rate(view.reply_limit_per_source, sizeof(view.reply_limit_per_source), &rates->source);
	show_counters(&view, input);
	note_left_out(&left_out, show_names(&view, &published), "name", "names");
	note_left_out(&left_out, show_addresses(&view, &published), "address", "addresses");
	note_left_out(&left_out, show_sources(&view, input->book), "prefix", "prefixes");
	if (!left_out.count)
		list_add(&left_out, "nothing");
	if (bpf_map_update_elem(maps->view, &node->link->index, &view, BPF_ANY))
		return fail_errno(error, "cannot update the map ni_view");
	return 0;
}

void view_remove(const struct maps *maps, int link)
{
	bpf_map_delete_elem(maps->view, &link);
}
