// SPDX-License-Identifier: MIT
#include "worker/health.h"

#include "base/clock.h"
#include "fastpath/answers.h"
#include "fastpath/capacity.h"
#include "fastpath/counters.h"
#include "fastpath/spans.h"
#include "fastpath/xdp_hook.h"
#include "host/groups.h"
#include "host/link.h"
#include "rules/reply.h"

enum {
	SETTLING_MS = 250,
};

static uint64_t count_seen(const struct publisher *publisher)
{
	struct ni_counters each;
	uint64_t total = 0;

	if (counters_add_up(publisher->maps->counters, publisher->entry, &each, sizeof(each),
			    IGNORE_ERROR))
		return 0;
	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
			total += *ni_counter(&each, kind, outcome);
	return total;
}

void bypass_watch(struct worker_link *link)
{
	link->bypass = (struct bypass){.watching = true, .seen = count_seen(&link->publisher)};
}

/* Some queries look like other traffic to the program, such as those within ESP. */
static bool has_suspects(const struct worker_link *link)
{
	return link->facts->attachment.position.has_company && !link->publisher.pause;
}

void bypass_note_query(struct worker_link *link)
{
	struct bypass *bypass = &link->bypass;

	if (bypass->watching && !bypass->arrived && has_suspects(link))
		bypass->arrived = clock_ms() >= bypass->settled_ms;
}

void bypass_check(struct worker_link *link)
{
	struct bypass *bypass = &link->bypass;
	uint64_t seen = bypass->watching ? count_seen(&link->publisher) : 0;

	if (seen != bypass->seen) {
		bypass->seen = seen;
		bypass->settled_ms = clock_ms() + SETTLING_MS;
		bypass->arrived = false;
	}
	bypass->arrived &= has_suspects(link);
	bypass->suspected = bypass->arrived;
}

static struct string *next(struct warnings *warnings)
{
	return &warnings->items[warnings->count++];
}

/* Of a tc program, and of one among others under the dispatcher, the supervisor tells. */
bool health_was_evicted(const struct worker_link *link)
{
	const struct hook_position *position = &link->facts->attachment.position;

	if (position->method == METHOD_DIRECT)
		return xdp_hook_program_id(link->model.link) != position->program_id;
	if (position->method == METHOD_DISPATCHER)
		return !xdp_hook_program_id(link->model.link);
	return link->publisher.maps && position->method == METHOD_NONE;
}

static void warn_of_hook(const struct worker_link *link, bool evicted, struct warnings *warnings)
{
	const struct node *node = &link->model.book.node;
	struct error cause;

	if (link->facts->leftover.text[0])
		string_set(next(warnings), "%s", link->facts->leftover.text);
	if (evicted) {
		string_set(next(warnings),
			   "the program is no longer attached, so the control plane answers; "
			   "'nixdp reload' attaches it again");
		return;
	}
	if (link->bypass.suspected)
		string_set(
			next(warnings),
			"the last query reached the control plane without passing the fast path; "
			"a tc program or filter before nixdp may be accepting queries");
	if (link->facts->attachment.mode == MODE_NATIVE &&
	    attachment_check_mtu(node->inventory, node->link, &cause))
		string_set(next(warnings), "%s", cause.text);
}

/* In an XDP program, other links' lists run out of room where containers come and go. */
static void warn_of_addresses(const struct publisher *publisher, struct warnings *warnings)
{
	const struct table_sizes *capacity = &publisher->maps->capacity;
	struct tables_usage usage = publisher_usage(publisher);
	struct table_sizes needed = *capacity_must_hold(&usage, publisher->mode);
	bool may_grow = capacity_is_outgrown(capacity, &needed);
	struct string *warning;
	size_t uncached = publisher_coverage(publisher).uncached;

	if (!uncached || (usage.for_host.slots <= capacity->slots &&
			  needed.answers <= capacity->answers && needed.cells <= capacity->cells))
		return;
	warning = next(warnings);
	string_set(warning, "the maps are full; the control plane answers for %zu of the addresses",
		   uncached);
	if (!may_grow && !capacity_is_largest(capacity) && publisher->mode != MODE_TC)
		string_append(
			warning, "; ",
			"to make room for other links', detach and attach again, naming only this link");
}

static void warn_of_rules(const struct publisher *publisher, struct warnings *warnings)
{
	const struct ni_host *host = tables_host(publisher->maps, publisher->entry);

	if (host->policies[0] == BLANK || (host->icmp4 && host->policies[1] == BLANK))
		string_set(next(warnings),
			   "the maps are full; the control plane applies the link's rules");
	else if (host->icmp4 && !tables_policy(publisher->maps, host->policies[1]))
		string_set(next(warnings),
			   "the IPv4 policy is over %d rules or %d separate ranges; the control "
			   "plane answers RFC 1788",
			   SPANS_RULES_MAX, NI_RANGES_MAX);
}

static void find_names(struct health *health, const struct model *model)
{
	const struct node *node = &model->book.node;
	const struct error *problem = &model->host->reported.problem;
	char text[NAME_TEXT_SIZE];
	uint64_t left_out = body_names_left_out(node);

	health->untold_names = node->policy->qtypes & POLICY_SUBJECT_QTYPES ? left_out : UINT64_MAX;
	if (!node->name_count)
		string_set(next(&health->warnings),
			   "the host has no usable name; set one, or attach with --name");
	else if (!model->profile->settings.name_count && problem->text[0])
		string_set(next(&health->warnings), "%s", problem->text);
	else if (left_out)
		string_set(next(&health->warnings),
			   "replies have no room for %d of the names, and leave out %s first",
			   __builtin_popcountll(left_out),
			   name_format(&node->names[__builtin_ctzll(left_out)], NAME_AS_ZONE_FILE,
				       text));
}

static void find_groups(struct health *health, const struct worker_link *link)
{
	const struct group_set *wanted = link->model.book.node.groups;
	struct group_set *joined = &health->groups;
	size_t kept = 0;

	groups_list(link->model.link, joined);
	for (size_t i = 0; i < joined->count; i++)
		if (group_set_has(wanted, &joined->groups[i]))
			joined->groups[kept++] = joined->groups[i];
	joined->count = kept;
	if (link->facts->join_failure.text[0])
		string_set(next(&health->warnings), "%s", link->facts->join_failure.text);
	else if (kept < wanted->count)
		string_set(next(&health->warnings),
			   "%zu of the name groups are not joined; 'nixdp reload' joins them",
			   wanted->count - kept);
}

static const char *fast_path_state(const struct worker_link *link, bool evicted, bool inactive)
{
	if (!link->publisher.maps || evicted)
		return "off";
	if (link->publisher.pause || inactive)
		return "paused";
	return link->bypass.suspected ? "bypassed" : "active";
}

void health_find(struct health *health, const struct worker_link *link)
{
	const struct publisher *publisher = &link->publisher;
	const struct node *node = &link->model.book.node;
	struct warnings *warnings = &health->warnings;
	bool evicted = health_was_evicted(link);
	struct readiness readiness = {
		.cause = {"not answering until the host's addresses are known again"}};

	*health = (struct health){0};
	if (link->model.settings_failed)
		readiness.cause = link->facts->settings_failure;
	else if (link->model.withheld)
		error_set(
			&readiness.cause, 0,
			"not answering until the supervisor has found the settings for its new names");
	else if (!link->model.host->stale)
		link_readiness(&readiness, node->inventory, node->link, node->policy);
	warnings->inactive = !readiness.answers;
	health->fast_path = fast_path_state(link, evicted, warnings->inactive);
	if (readiness.cause.text[0])
		string_set(next(warnings), "%s", readiness.cause.text);
	find_names(health, &link->model);
	if (readiness.answers_ipv6 && node->policy->multicast != MULTICAST_OFF)
		find_groups(health, link);
	warn_of_hook(link, evicted, warnings);
	if (publisher->pause && readiness.answers)
		string_set(next(warnings), "the fast path is paused: %s", publisher->pause);
	if (publisher->maps && !link->model.host->stale && !link->model.withheld) {
		warn_of_addresses(publisher, warnings);
		warn_of_rules(publisher, warnings);
	}
}

void health_free(struct health *health)
{
	group_set_free(&health->groups);
}
