// SPDX-License-Identifier: MIT
#include "supervisor/upkeep.h"

#include "base/log.h"
#include "fastpath/hook.h"
#include "fastpath/tc_hook.h"
#include "fastpath/xdp_hook.h"
#include "host/foreign_vlans.h"
#include "host/link.h"
#include "supervisor/handover.h"
#include "supervisor/membership.h"
#include "supervisor/remarks.h"

enum {
	NEWS_PAUSE_MS = 400,
	JUDGE_AGAIN_MS = 10000,
};

/* Whoever adds a program to the dispatcher, or removes one, puts a new dispatcher in its place. */
static bool has_left_dispatcher(struct service *service)
{
	uint32_t holder = xdp_hook_holder(service->link.index);

	if (holder != service->dispatcher && xdp_hook_lacks_ours(service->link.index))
		return true;
	service->dispatcher = holder;
	return false;
}

static enum tc_order standing_of(struct service *service)
{
	const struct attachment *attachment = &service->facts.attachment;

	if (attachment->position.method == METHOD_DISPATCHER)
		return has_left_dispatcher(service) ? TC_GONE : TC_LAST;
	if (attachment->mode != MODE_TC || attachment->position.method == METHOD_NONE)
		return TC_LAST;
	return tc_hook_order(service->link.index, &attachment->position);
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
	struct mode_input input = {links, inventory_link(links, service->link.index),
				   .foreign_vlans = service->facts.foreign_vlans};
	struct obstacles obstacles;

	if (!input.link || clock_ms() < service->next_judgement_ms ||
	    (changes == service->judged_as_of &&
	     !link_may_hide_vlans(links, input.link, true, input.foreign_vlans)))
		return false;
	if (!obstacles_find(&input, &obstacles)) {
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
	if (clock_ms() < service->verify_groups_until_ms)
		membership_verify(service);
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

const char *upkeep_verb(const struct service *service)
{
	return service->inactive ? "not yet answering in" : "answering in";
}

void upkeep_log_handover(const struct service *service, const char *event,
			 const struct warnings *warnings)
{
	const struct attachment *attachment = &service->facts.attachment;

	log_info("%s: %s%s%s %s mode (%s)", service->link.name, event ? event : "",
		 event ? "; " : "", upkeep_verb(service), mode_name(attachment->mode),
		 attachment->reason.text);
	for (size_t i = 0; warnings && i < warnings->count; i++)
		log_warning("%s: %s", service->link.name, warnings->items[i].text);
}

static void reload(struct set *set, struct service *service)
{
	struct profiles *profiles = &set->common.profiles;
	struct profile *profile = NULL;
	struct notes notes = {0};
	struct warnings warnings;
	struct error error;
	bool failed = profiles_read(profiles, &error) ||
		      !(profile = service_get_profile(service, &error)) ||
		      handover(service, profile, ON_RELOAD, &warnings, &error);

	profiles_judge(profiles, !failed);
	profile_put(profile);
	if (failed) {
		log_warning("%s: %s; the old settings stay", service->link.name, error.text);
	} else {
		upkeep_log_handover(service, "reloaded", &warnings);
		remark_on_set(set, &notes);
		remark_on_service(set, service, &notes);
		notes_log(&notes);
	}
	service_answer_reloaders(service, failed ? &error : NULL, &warnings, &notes);
	notes_free(&notes);
}

static void follow_rename(struct service *service)
{
	struct warnings warnings;
	struct error error;
	struct profile *profile = service_get_profile(service, &error);

	if (profile == service->profile) {
		if (link_files_save_record(&service->files, &error))
			log_warning("%s: %s", service->link.name, error.text);
	} else if (!profile || handover(service, profile, ON_RELOAD, &warnings, &error)) {
		log_warning("%s: %s; the old settings stay", service->link.name, error.text);
	} else {
		upkeep_log_handover(service, "renamed", &warnings);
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
	struct hooks hooks = link_files_hooks(&service->files);
	enum tc_order standing = standing_of(service);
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

void upkeep_do(struct set *set, struct service *service, enum chore chore)
{
	switch (chore) {
	case CHORE_RELOAD:
		reload(set, service);
		break;
	case CHORE_RENAME:
		follow_rename(service);
		break;
	case CHORE_RESYNC:
		hand_over_again(service, ON_RESYNC, "restore its state after lost news");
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
