// SPDX-License-Identifier: MIT
#include "supervisor/tasks.h"

#include "base/messages.h"
#include "fastpath/hook.h"
#include "fastpath/tc_hook.h"
#include "fastpath/xdp_hook.h"
#include "host/foreign_vlans.h"
#include "host/link.h"
#include "supervisor/handover.h"

enum {
	EVENT_PAUSE_MS = 400,
	MODE_CHECK_PAUSE_MS = 10000,
};

/* Whoever adds a program to the dispatcher, or removes one, puts a new dispatcher in its place. */
static bool has_left_dispatcher(struct served_link *served, const struct hooks *hooks)
{
	uint32_t holder = xdp_hook_program_id(served->link.index);

	if (holder != served->dispatcher && xdp_hook_lacks_ours(hooks))
		return true;
	served->dispatcher = holder;
	return false;
}

static enum tc_order hook_order(struct served_link *served)
{
	const struct attachment *attachment = &served->facts->attachment;
	struct hooks hooks = link_files_hooks(&served->files);

	if (attachment->position.method == METHOD_DISPATCHER)
		return has_left_dispatcher(served, &hooks) ? TC_GONE : TC_LAST;
	if (attachment->mode != MODE_TC || attachment->position.method == METHOD_NONE)
		return TC_LAST;
	return tc_hook_order(&hooks, &attachment->position);
}

static bool may_step_down(const struct served_link *served)
{
	return served->facts->attachment.automatic && served->facts->attachment.mode == MODE_NATIVE;
}

/* Asking the driver takes the kernel's lock on all links, so it waits for a sign of change. */
static bool native_is_unfit(struct served_link *served)
{
	const struct inventory *links = &served->common->links;
	uint64_t changes = watcher_stack_changes(served->common->watcher, served->link.index);
	struct mode_input input = handover_mode_input(served);

	if (!input.link || clock_ms() < served->next_mode_check_ms ||
	    (changes == served->mode_checked_as_of &&
	     !link_may_hide_vlans(links, input.link, true, input.foreign_vlans)))
		return false;
	if (!attachment_leaves_native(&input)) {
		served->mode_checked_as_of = changes;
		return false;
	}
	served->next_mode_check_ms = clock_ms() + MODE_CHECK_PAUSE_MS;
	return true;
}

void tasks_check(struct served_link *served)
{
	served->tasks[TASK_FIX_HOOK] |= hook_order(served) != TC_LAST;
	served->tasks[TASK_REPLAN] |= may_step_down(served) && native_is_unfit(served);
	tasks_check_events(served);
	if (clock_ms() < served->verify_groups_until_ms)
		served_verify_groups(served);
}

static bool take_event(struct served_link *served, enum worker_event_kind kind)
{
	bool due = served->events[kind];

	served->events[kind] = false;
	if (due)
		served->next_events_ms = clock_ms() + EVENT_PAUSE_MS;
	return due;
}

void tasks_check_events(struct served_link *served)
{
	if (clock_ms() < served->next_events_ms)
		return;
	if (take_event(served, WORKER_STACK_CHANGED) &&
	    mode_is_xdp(served->facts->attachment.mode)) {
		struct link_facts facts = *served->facts;

		facts.foreign_vlans = foreign_vlans_exist(served->link.index);
		served_tell_facts(served, &facts, true);
	}
	if (take_event(served, WORKER_SPLIT_HEADERS) && may_step_down(served) &&
	    !served->split_headers && program_met_split_headers(served->program)) {
		served->split_headers = true;
		served->tasks[TASK_REPLAN] = true;
	}
	if (take_event(served, WORKER_MAPS_OUTGROWN) && handover_needs_room(served))
		served->tasks[TASK_GROW] = true;
}

const char *served_verb(const struct served_link *served)
{
	return served->inactive ? "not yet answering in" : "answering in";
}

void served_log_mode(const struct served_link *served, const char *event,
		     const struct warnings *warnings)
{
	const struct attachment *attachment = &served->facts->attachment;

	log_link(LOG_INFO, served->link.name, "%s%s%s %s mode (%s)", event ? event : "",
		 event ? "; " : "", served_verb(served), mode_name(attachment->mode),
		 attachment->reason.text);
	for (size_t i = 0; warnings && i < warnings->count; i++)
		log_link(LOG_WARNING, served->link.name, "%s", warnings->items[i].text);
}

static void save_record(struct served_link *served)
{
	struct error error;

	if (link_files_save_record(&served->files, &error))
		log_link(LOG_WARNING, served->link.name, "%s", error.text);
}

static void reload(struct set *set, struct served_link *served)
{
	struct profiles *profiles = &set->common.profiles;
	struct profile *profile = NULL;
	struct notes notes = {0};
	struct warnings warnings;
	struct error error;
	bool unread = profiles_read(profiles, &error);
	bool failed = unread || !(profile = served_get_profile(served, &error)) ||
		      handover(served, profile, ON_RELOAD, &warnings, &error);

	profiles_end_read(profiles, !failed);
	profile_put(profile);
	served->files.record.reload = reload_result(failed ? &error : NULL);
	save_record(served);
	/* Any other failure is this link's alone. */
	if (unread || !failed)
		set_end_reload(set, failed ? &error : NULL);
	if (failed) {
		log_link(LOG_WARNING, served->link.name, "%s; %s", error.text,
			 served->facts->settings_failure.text[0] ? "still not answering"
								 : "the old settings stay");
	} else {
		served_log_mode(served, "reloaded", &warnings);
		set_note_selection(set, &notes);
		set_note_link(set, served, &notes);
		notes_log(&notes);
	}
	served_answer_reloaders(served, failed ? &error : NULL, &warnings, &notes);
	notes_free(&notes);
}

/* After a failure nothing is answered, since the new settings may be the stricter. */
static void follow_rename(struct served_link *served)
{
	struct link_facts facts = *served->facts;
	struct error *failure = &facts.settings_failure;
	struct profile *profile = served_get_profile(served, failure);
	bool same = profile == served->profile;
	struct warnings warnings;

	if (profile && !same && handover(served, profile, ON_RENAME, &warnings, failure) == 0) {
		served_log_mode(served, "its names have changed", &warnings);
	} else {
		if (same) {
			failure->text[0] = '\0';
		} else {
			error_prefix(
				failure,
				"not answering until 'nixdp reload' can apply the settings for its new names");
			log_link(LOG_WARNING, served->link.name, "%s", failure->text);
		}
		served->names = served->names_read;
		served_tell_facts(served, &facts, false);
		memcpy(served->files.record.name, served->link.name, IF_NAMESIZE);
		save_record(served);
	}
	profile_put(profile);
}

static void hand_over_again(struct served_link *served, enum trigger trigger, const char *purpose)
{
	struct warnings warnings;
	struct error error;

	if (handover(served, served->profile, trigger, &warnings, &error))
		log_link(LOG_WARNING, served->link.name, "cannot %s: %s", purpose, error.text);
	else if (trigger == ON_LINK_CHANGE)
		served_log_mode(served, "the link has changed", &warnings);
}

static void fix_hook(struct served_link *served)
{
	struct link_facts facts = *served->facts;
	struct hook_position *position = &facts.attachment.position;
	struct hooks hooks = link_files_hooks(&served->files);
	enum tc_order state = hook_order(served);
	struct error error;

	if (state == TC_LAST)
		return;
	if (state == TC_GONE) {
		position->method = METHOD_NONE;
		log_link(LOG_WARNING, served->link.name, "someone has removed the program");
	} else if (state == TC_NEW_COMPANY) {
		position->has_company = !position->has_company;
	} else if (hook_move_last(&hooks, served->program, position, &error)) {
		log_link(LOG_WARNING, served->link.name, "%s", error.text);
	}
	served_tell_facts(served, &facts, false);
}

void task_run(struct set *set, struct served_link *served, enum task task)
{
	switch (task) {
	case TASK_RELOAD:
		reload(set, served);
		break;
	case TASK_RENAME:
		follow_rename(served);
		break;
	case TASK_RESYNC:
		hand_over_again(served, ON_RESYNC, "restore its state after lost news");
		break;
	case TASK_REPLAN:
		hand_over_again(served, ON_LINK_CHANGE, "change the mode");
		break;
	case TASK_GROW:
		hand_over_again(served, ON_GROWTH, "grow the maps");
		break;
	case TASK_NEW_WORKER:
		hand_over_again(served, ON_NEW_WORKER, "hand it to a new worker");
		served->worker_number = served->worker->number;
		break;
	default:
		fix_hook(served);
	}
}
