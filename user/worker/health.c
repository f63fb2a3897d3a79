// SPDX-License-Identifier: MIT
#include "worker/health.h"

#include "fastpath/capacity.h"
#include "fastpath/spans.h"
#include "fastpath/xdp_hook.h"
#include "host/groups.h"
#include "rules/reply.h"

static struct string *next(struct warnings *warnings)
{
	return &warnings->items[warnings->count++];
}

/* Of a tc program, and of one among others under the dispatcher, the supervisor tells. */
static bool was_evicted(const struct link_state *served)
{
	const struct hook_position *position = &served->facts->attachment.position;

	if (position->method == METHOD_DIRECT)
		return xdp_hook_holder(served->model->link) != position->program_id;
	if (position->method == METHOD_DISPATCHER)
		return !xdp_hook_holder(served->model->link);
	return served->publisher->maps && position->method == METHOD_NONE;
}

static void warn_of_hook(const struct link_state *served, bool evicted, struct warnings *warnings)
{
	const struct node *node = &served->model->book.node;
	struct error cause;

	if (served->facts->leftover.text[0])
		string_set(next(warnings), "%s", served->facts->leftover.text);
	if (evicted) {
		string_set(next(warnings),
			   "the program is no longer attached, so the control plane answers; "
			   "'nixdp reload' attaches it again");
		return;
	}
	if (served->bypass->suspected)
		string_set(
			next(warnings),
			"the last query reached the control plane without passing the fast path; "
			"a tc program or filter before nixdp may be accepting queries");
	if (served->facts->attachment.mode == MODE_NATIVE &&
	    attachment_check_mtu(node->inventory, node->link, &cause))
		string_set(next(warnings), "%s", cause.text);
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
		capacity_is_large(capacity) ? &usage->for_host : &usage->for_link;
	struct string *warning;

	if (!usage->uncached ||
	    (needed->slots <= capacity->slots && usage->for_link.cells <= capacity->cells))
		return;
	warning = next(warnings);
	string_set(warning, "the maps are full; the control plane answers for %zu of the addresses",
		   usage->uncached);
	if (!capacity_is_outgrown(capacity, usage) && !capacity_is_largest(capacity))
		string_append(warning, "; ",
			      "to make room for other links', detach and attach again");
}

static void find_names(struct health *health, const struct model *model)
{
	const struct node *node = &model->book.node;
	const struct error *problem = &model->view->told.problem;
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

static void find_groups(struct health *health, const struct link_state *served)
{
	const struct group_set *wanted = served->model->book.node.groups;
	struct group_set *joined = &health->groups;
	size_t kept = 0;

	groups_list(served->model->link, joined);
	for (size_t i = 0; i < joined->count; i++)
		if (group_set_has(wanted, &joined->groups[i]))
			joined->groups[kept++] = joined->groups[i];
	joined->count = kept;
	if (served->facts->join_failure.text[0])
		string_set(next(&health->warnings), "%s", served->facts->join_failure.text);
	else if (kept < wanted->count)
		string_set(next(&health->warnings),
			   "%zu of the name groups are not joined; 'nixdp reload' joins them",
			   wanted->count - kept);
}

static const char *fast_path_state(const struct link_state *served, bool evicted, bool inactive)
{
	if (!served->publisher->maps || evicted)
		return "off";
	if (served->publisher->pause || inactive)
		return "paused";
	return served->bypass->suspected ? "bypassed" : "active";
}

void health_find(struct health *health, const struct link_state *served)
{
	const struct publisher *publisher = served->publisher;
	const struct node *node = &served->model->book.node;
	struct warnings *warnings = &health->warnings;
	bool evicted = was_evicted(served);
	struct readiness readiness = {
		.cause = {"not answering until the host's addresses are known again"}};

	*health = (struct health){0};
	if (!served->model->view->blind)
		readiness_find(&readiness, node->inventory, node->link, node->policy);
	warnings->inactive = !readiness.answers;
	health->fast_path = fast_path_state(served, evicted, warnings->inactive);
	if (readiness.cause.text[0])
		string_set(next(warnings), "%s", readiness.cause.text);
	find_names(health, served->model);
	if (readiness.answers_ipv6 && node->policy->multicast != MULTICAST_OFF)
		find_groups(health, served);
	warn_of_hook(served, evicted, warnings);
	if (publisher->pause && readiness.answers)
		string_set(next(warnings), "the fast path is paused: %s", publisher->pause);
	if (publisher->maps)
		warn_of_room(publisher, warnings);
	if (publisher->usage.rules_uncached)
		string_set(next(warnings),
			   "the IPv4 policy is over %d rules or %d separate ranges; the control "
			   "plane answers RFC 1788",
			   SPANS_RULES_MAX, NI_RANGES_MAX);
}

void health_free(struct health *health)
{
	group_set_free(&health->groups);
}
