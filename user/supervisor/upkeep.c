// SPDX-License-Identifier: MIT
#include "supervisor/upkeep.h"

#include "base/log.h"
#include "fastpath/hook.h"
#include "fastpath/tc_hook.h"
#include "host/foreign_vlans.h"
#include "host/link.h"
#include "supervisor/handover.h"

enum {
	NEWS_PAUSE_MS = 400,
	JUDGE_AGAIN_MS = 10000,
};

void upkeep_groups(struct service *service, bool renamed)
{
	unsigned int resets = watcher_ipv6_resets(service->common->watcher, service->link.index);
	bool forgotten = resets != service->ipv6_resets;
	struct error before = service->facts.join_failure, error;

	service->ipv6_resets = resets;
	if (forgotten) {
		groups_clear(service->own_groups);
		groups_clear(service->proxy_groups);
	}
	/* The kernel announces a larger MTU before IPv6 is back, so a first try may fail. */
	if (forgotten || renamed ||
	    ((before.text[0] || service->proxy_groups_due) && link_fits_ipv6(&service->link))) {
		service_join_own_groups(service);
		if ((forgotten || service->proxy_groups_due) &&
		    service_join_proxy_groups(service, service->profile, &error)) {
			service->proxy_groups_due = true;
			service->facts.join_failure = error;
		}
	}
	if (strcmp(before.text, service->facts.join_failure.text) != 0)
		service_tell_facts(service, false);
}

static enum tc_standing standing_of(const struct service *service)
{
	const struct attachment *attachment = &service->facts.attachment;

	if (attachment->mode != MODE_TC || attachment->position.method == METHOD_NONE)
		return TC_LAST;
	return tc_hook_standing(service->link.index, &attachment->position);
}

static bool may_step_down(const struct service *service)
{
	return service->facts.attachment.automatic && service->facts.attachment.mode == MODE_NATIVE;
}

/* Asking the driver takes the kernel's lock on all links, so it waits for a sign of change. */
static bool native_is_unfit(struct service *service)
{
	const struct inventory *links = &service->common->links;
	uint64_t changes = watcher_stack_changes(service->common->watcher, service->link.index);
	struct situation situation = {links, inventory_link(links, service->link.index),
				      .foreign_vlans = service->facts.foreign_vlans};
	struct obstacles obstacles;

	if (!situation.link || clock_ms() < service->next_judgement_ms ||
	    (changes == service->judged_as_of &&
	     !link_may_hide_vlans(links, situation.link, true, situation.foreign_vlans)))
		return false;
	if (!obstacles_find(&situation, &obstacles)) {
		service->judged_as_of = changes;
		return false;
	}
	service->next_judgement_ms = clock_ms() + JUDGE_AGAIN_MS;
	return true;
}

void upkeep_look(struct service *service)
{
	service->chores[CHORE_TEND] |= standing_of(service) != TC_LAST;
	service->chores[CHORE_REPLAN] |= may_step_down(service) && native_is_unfit(service);
	upkeep_check_news(service);
}

static bool take_news(struct service *service, enum news_kind kind)
{
	bool due = service->news[kind];

	service->news[kind] = false;
	if (due)
		service->next_news_ms = clock_ms() + NEWS_PAUSE_MS;
	return due;
}

void upkeep_check_news(struct service *service)
{
	if (clock_ms() < service->next_news_ms)
		return;
	if (take_news(service, NEWS_STACK_CHANGED) && mode_is_xdp(service->facts.attachment.mode)) {
		service->facts.foreign_vlans = foreign_vlans_exist(service->link.index);
		service_tell_facts(service, true);
	}
	if (take_news(service, NEWS_SPLIT_HEADERS) && may_step_down(service) &&
	    program_met_split_headers(service->program)) {
		service->split_headers = true;
		service->chores[CHORE_REPLAN] = true;
	}
	if (take_news(service, NEWS_MAPS_OUTGROWN) && handover_needs_room(service))
		service->chores[CHORE_GROW] = true;
}

void upkeep_log_handover(const struct service *service, const char *event,
			 const struct warnings *warnings)
{
	const struct attachment *attachment = &service->facts.attachment;

	log_info("%s: %s%sanswering in %s mode (%s)", service->link.name, event ? event : "",
		 event ? "; " : "", mode_name(attachment->mode), attachment->reason.text);
	for (size_t i = 0; warnings && i < warnings->count; i++)
		log_warning("%s: %s", service->link.name, warnings->items[i].text);
}

static void resettle(struct service *service, bool reload)
{
	struct profile *profile = NULL;
	struct warnings warnings;
	struct error error;
	int result = reload ? profiles_read(&service->common->profiles, &error) : 0;

	if (!result && !(profile = service_get_profile(service, &error)))
		result = -1;
	if (!result && (reload || profile != service->profile)) {
		result = handover(service, profile, ON_RELOAD, &warnings, &error);
		if (!result)
			upkeep_log_handover(service, reload ? "reloaded" : "renamed", &warnings);
	}
	if (result)
		log_warning("%s: %s; the old settings stay", service->link.name, error.text);
	if (reload) {
		profiles_judge(&service->common->profiles, !result);
		service_answer_reloaders(service, result ? &error : NULL);
	}
	profile_put(profile);
}

static void hand_over_again(struct service *service, enum occasion occasion, const char *purpose)
{
	struct warnings warnings;
	struct error error;

	if (handover(service, service->profile, occasion, &warnings, &error))
		log_warning("%s: cannot %s: %s", service->link.name, purpose, error.text);
	else if (occasion == ON_LINK_CHANGE)
		upkeep_log_handover(service, "the link has changed", &warnings);
}

static void tend(struct service *service)
{
	struct hook_position *position = &service->facts.attachment.position;
	struct hooks hooks = instance_hooks(&service->instance);
	enum tc_standing standing = standing_of(service);
	struct error error;

	if (standing == TC_LAST)
		return;
	if (standing == TC_GONE) {
		position->method = METHOD_NONE;
		log_warning("%s: someone has removed the program", service->link.name);
	} else if (hook_move_last(&hooks, service->program->fd, position, &error)) {
		log_warning("%s: %s", service->link.name, error.text);
	}
	service_tell_facts(service, false);
}

void upkeep_do(struct service *service, enum chore chore)
{
	switch (chore) {
	case CHORE_RELOAD:
	case CHORE_RENAME:
		resettle(service, chore == CHORE_RELOAD);
		break;
	case CHORE_REPLAN:
		service->facts.attachment.provisional = false;
		hand_over_again(service, ON_LINK_CHANGE, "change the mode");
		break;
	case CHORE_GROW:
		hand_over_again(service, ON_GROWTH, "grow the maps");
		break;
	case CHORE_HAND_AGAIN:
		hand_over_again(service, ON_NEW_WORKER, "hand it to a new worker");
		service->worker_number = service->worker->number;
		break;
	default:
		tend(service);
	}
}
