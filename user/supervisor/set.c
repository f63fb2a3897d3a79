// SPDX-License-Identifier: MIT
#include "supervisor/set.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/messages.h"
#include "fastpath/hook.h"
#include "host/link.h"
#include "ipc/strays.h"
#include "ipc/sweep.h"
#include "supervisor/handover.h"
#include "supervisor/hiding.h"
#include "supervisor/rights.h"

enum {
	/* A link that was named may only be on its way through another namespace. */
	ABSENCE_MS = 400,
	/* A new link that is down is often about to be renamed, made a port, or moved away. */
	SETTLING_MS = 400,
	BUSY_RETRY_MS = 50,
	BUSY_MAX_MS = 5000,
	BACKOFF_MIN_MS = 250,
	BACKOFF_MAX_MS = 60000,
};

struct served_link *set_find(const struct set *set, int index)
{
	for (size_t i = 0; i < set->served_count; i++)
		if (set->served[i]->link.index == index)
			return set->served[i];
	return NULL;
}

static size_t position_of(const struct set *set, const struct link *link)
{
	return (size_t)(link - set->common.links.links);
}

/* Of the sets that select a link, the one that was started last gets it. */
static bool is_claimed_by_newer(struct set *set, const struct link *link)
{
	struct set_file *others;
	bool claimed = false;
	size_t count;

	set_files_list(&others, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count && !claimed; i++) {
		enum selected *selected;

		if (others[i].number <= set->file.number)
			continue;
		selected = hiding_select(&set->common, &others[i].selector);
		claimed = selected[position_of(set, link)];
		free(selected);
	}
	set_files_free(others, count);
	return claimed;
}

/* Returns the link as it is now, unless it is away or gone. */
static const struct link *follow(struct set *set, struct served_link *served, bool lost_changes)
{
	const struct link *link = inventory_link(&set->common.links, served->link.index);
	uint64_t generation = watcher_generation(set->common.watcher, served->link.index);
	uint64_t known = served->files.record.link_serial;
	uint64_t serial =
		link && (lost_changes || generation != served->generation) ? link_serial(link) : 0;

	if (link && (generation == served->generation ? !link_serials_differ(known, serial)
						      : known && known == serial)) {
		served->tasks[TASK_REPLAN] |= generation != served->generation;
		served->generation = generation;
		served->missing_since_ms = 0;
		return link;
	}
	if (!served->missing_since_ms)
		served->missing_since_ms = clock_ms();
	if (link || !known || !served->named ||
	    clock_ms() - served->missing_since_ms >= ABSENCE_MS) {
		served->generation = UINT64_MAX;
		served->tasks[TASK_DETACH] = true;
	}
	return NULL;
}

/* `wanted` is whether the selector still has it. */
static void review_served(struct set *set, struct served_link *served, const struct link *link,
			  bool wanted)
{
	bool renamed = link_names_hash(link) != link_names_hash(&served->link);

	served->tasks[TASK_REPLAN] |=
		link->hindrance != served->link.hindrance ||
		(served->facts->attachment.provisional && link->up && !served->link.up);
	served->tasks[TASK_RENAME] |= renamed || (served->facts->settings_failure.text[0] &&
						  link->up && !served->link.up);
	served->link = *link;
	served->tasks[TASK_DETACH] |=
		!wanted || (renamed && !served->named && is_claimed_by_newer(set, link));
	if (link->up && (used_names_add(&served->files.record.used_names, link->name) ||
			 link_names_hash(link) != served->names))
		served->tasks[TASK_RENAME] = true;
}

static void save_unserved(const struct set *set)
{
	char *lines = NULL;
	size_t size;
	FILE *out = open_memstream(&lines, &size);

	if (!out)
		return;
	for (size_t i = 0; i < set->candidate_count; i++) {
		const struct candidate *candidate = &set->candidates[i];

		if (candidate->state == CANDIDATE_FAILED)
			fprintf(out, "%d %.*s\n", candidate->link.index,
				(int)strcspn(candidate->cause, "\r\n"), candidate->cause);
	}
	fclose(out);
	set_file_save_unserved(&set->file, lines);
	free(lines);
}

static struct candidate *add_candidate(struct set *set, const struct link *link,
				       uint64_t generation)
{
	set->candidates = grow(set->candidates, set->candidate_count, sizeof(*set->candidates));
	set->candidates[set->candidate_count] =
		(struct candidate){.link = *link,
				   .generation = generation,
				   .since_ms = clock_ms(),
				   .due_ms = link->up ? 0 : clock_ms() + SETTLING_MS};
	return &set->candidates[set->candidate_count++];
}

/* Keeps their order. */
static void remove_candidate(struct set *set, struct candidate *candidate)
{
	bool failed = candidate->state == CANDIDATE_FAILED;

	free(candidate->cause);
	set->candidate_count--;
	memmove(candidate, candidate + 1,
		(size_t)(set->candidates + set->candidate_count - candidate) * sizeof(*candidate));
	if (failed)
		save_unserved(set);
}

static bool review_candidate(const struct set *set, struct candidate *candidate,
			     const struct link *link, const enum selected *selected)
{
	if (!link ||
	    candidate->generation != watcher_generation(set->common.watcher, link->index) ||
	    strcmp(link->name, candidate->link.name) != 0)
		return false;
	if (candidate->state == CANDIDATE_WAITING && link->up && !candidate->link.up)
		candidate->due_ms = 0;
	candidate->link = *link;
	candidate->named = selected[position_of(set, link)] == SELECTED_BY_NAME;
	return selected[position_of(set, link)] || candidate->state == CANDIDATE_GIVEN_UP;
}

static void review(struct set *set)
{
	const struct inventory *links = &set->common.links;
	enum selected *selected = hiding_select(&set->common, &set->selector);
	bool *excepted = selector_exceptions(&set->selector, links);
	bool *listed = allocate(links->link_count, sizeof(*listed));
	bool lost_changes = set->rebuilds != watcher_rebuilds(set->common.watcher);

	set->rebuilds = watcher_rebuilds(set->common.watcher);
	for (size_t i = 0; i < set->served_count; i++) {
		struct served_link *served = set->served[i];
		const struct link *link = follow(set, served, lost_changes);

		served->tasks[TASK_RESYNC] |= lost_changes;
		if (link)
			review_served(set, served, link,
				      served->named ? !excepted[position_of(set, link)]
						    : selected[position_of(set, link)]);
		/* Its files are in the way of any other link with that index too. */
		link = inventory_link(links, served->link.index);
		if (link)
			listed[position_of(set, link)] = true;
	}
	for (size_t i = set->candidate_count; i-- > 0;) {
		const struct link *link = inventory_link(links, set->candidates[i].link.index);

		if (review_candidate(set, &set->candidates[i], link, selected) &&
		    !listed[position_of(set, link)])
			listed[position_of(set, link)] = true;
		else
			remove_candidate(set, &set->candidates[i]);
	}
	for (size_t i = 0; i < links->link_count; i++)
		if (selected[i] && !listed[i])
			add_candidate(
				set, &links->links[i],
				watcher_generation(set->common.watcher, links->links[i].index))
				->named = selected[i] == SELECTED_BY_NAME;
	set->common.link_count = set->served_count + set->candidate_count;
	free(selected);
	free(excepted);
	free(listed);
}

void set_review(struct set *set)
{
	common_read_links(&set->common);
	if (set->common.stale || set->reviewed_as_of == set->common.link_changes)
		return;
	set->reviewed_as_of = set->common.link_changes;
	review(set);
}

static int begin(struct served_link *served, struct warnings *warnings, struct error *error)
{
	struct link_files *files = &served->files;
	struct profile *profile = NULL;
	int result = link_check_not_port(&served->link, error);

	if (!result && !(profile = served_get_profile(served, error)))
		result = -1;
	if (!result && !files->attached) {
		files->record.set = served->common->set;
		result = link_files_create(files, error);
	}
	if (!result)
		result = handover(served, profile, ON_ATTACH, warnings, error);
	profile_put(profile);
	return result;
}

int set_serve(struct set *set, const struct link *link, bool named, bool take_over,
	      struct served_link **served, struct warnings *warnings, struct error *error)
{
	struct link_files files;
	int result, sign;

	sweep_link(link->index);
	result = (take_over ? link_files_acquire : link_files_try_acquire)(&files, link->index,
									   error);
	if (result)
		return result;
	if (!take_over && lock_holder(files.fd, LOCK_SUPERVISOR)) {
		link_files_close(&files);
		return LINK_BUSY;
	}
	sign = strays_keep_out(&files, error);
	if (sign < 0) {
		if (!files.attached && !lock_holder(files.fd, LOCK_SUPERVISOR))
			link_files_remove(&files);
		link_files_close(&files);
		return -1;
	}
	*served = served_new(&set->common, link, &files, named);
	(*served)->sign = sign;
	(*served)->files.record.reload = set->file.reload;
	if (begin(*served, warnings, error)) {
		struct hooks hooks = link_files_hooks(&(*served)->files);

		if ((*served)->fresh) {
			hook_remove_except(&hooks, 0, IGNORE_ERROR);
			link_files_remove(&(*served)->files);
		}
		served_free(*served);
		return -1;
	}
	lock_release(files.fd, LOCK_CHANGE);
	set->served = grow(set->served, set->served_count, sizeof(struct served_link *));
	set->served[set->served_count++] = *served;
	return 0;
}

void set_drop(struct set *set, const struct served_link *served, bool for_good)
{
	size_t kept = 0;

	for (size_t i = 0; i < set->served_count; i++)
		if (set->served[i] != served)
			set->served[kept++] = set->served[i];
	set->served_count = kept;
	set->reviewed_as_of = 0;
	if (!for_good)
		return;
	add_candidate(set, &served->link, served->generation)->state = CANDIDATE_GIVEN_UP;
	if (served->named) {
		selector_drop_names(&set->selector, &served->link);
		set_file_save(&set->file, &set->selector, IGNORE_ERROR);
	}
}

static bool is_pending(const struct set *set, const struct candidate *candidate)
{
	return candidate->state == CANDIDATE_WAITING ||
	       (candidate->state == CANDIDATE_FAILED &&
		candidate->failed_as_of !=
			watcher_stack_changes(set->common.watcher, candidate->link.index));
}

struct candidate *set_next_candidate(const struct set *set)
{
	struct candidate *next = NULL;

	for (size_t i = 0; i < set->candidate_count && !set->common.stale; i++)
		if (is_pending(set, &set->candidates[i]) &&
		    (!next || set->candidates[i].due_ms < next->due_ms))
			next = &set->candidates[i];
	return next;
}

/* Another set that a pattern gave the link to is about to let go, if the link is ours by right. */
static bool belongs_to_another(struct set *set, const struct candidate *candidate)
{
	struct link_peek peek = link_files_peek(candidate->link.index);
	bool held = peek.served &&
		    !link_serials_differ(peek.record.link_serial, link_serial(&candidate->link));

	if (held && clock_ms() - candidate->since_ms > BUSY_MAX_MS)
		return true;
	return is_claimed_by_newer(set, inventory_link(&set->common.links, candidate->link.index));
}

static void note_failure(struct set *set, struct candidate *candidate, uint64_t as_of,
			 const struct error *error)
{
	candidate->held = link_files_peek(candidate->link.index).served;
	if (!candidate->cause || strcmp(candidate->cause, error->text) != 0)
		log_link(LOG_WARNING, candidate->link.name, "not %s: %s",
			 candidate->held ? "taken over" : "served", error->text);
	free(candidate->cause);
	candidate->cause = duplicate(error->text);
	candidate->state = CANDIDATE_FAILED;
	candidate->failed_as_of = as_of;
	candidate->backoff_ms = MIN(MAX(2 * candidate->backoff_ms, BACKOFF_MIN_MS), BACKOFF_MAX_MS);
	candidate->due_ms = clock_ms() + candidate->backoff_ms;
	save_unserved(set);
}

struct served_link *set_try(struct set *set, struct candidate *candidate, bool take_over,
			    struct warnings *warnings)
{
	uint64_t as_of = watcher_stack_changes(set->common.watcher, candidate->link.index);
	struct served_link *served;
	struct error error;
	int result;

	if (!take_over && belongs_to_another(set, candidate)) {
		candidate->state = CANDIDATE_GIVEN_UP;
		save_unserved(set);
		return NULL;
	}
	result = set_serve(set, &candidate->link, candidate->named, take_over, &served, warnings,
			   &error);
	if (result == LINK_BUSY)
		candidate->due_ms = clock_ms() + BUSY_RETRY_MS;
	else if (result)
		note_failure(set, candidate, as_of, &error);
	else
		remove_candidate(set, candidate);
	return result ? NULL : served;
}

static void choose_links(struct set *set)
{
	bool excluded = set->common.excludes;
	struct error error;

	if (!config_choose_links(set->common.profiles.config, &set->selector))
		return;
	if (set_file_save(&set->file, &set->selector, &error))
		log_warning("%s", error.text);
	set->common.excludes = selector_is_narrowed(&set->selector);
	set->reviewed_as_of = 0;
	/* From now on, a worker must hold its answers back when a link is renamed. */
	for (size_t i = 0; i < set->served_count && set->common.excludes && !excluded; i++)
		served_tell_facts(set->served[i], set->served[i]->facts, false);
	/* At once, so that the reload's notes are not about links that are to leave. */
	set_review(set);
}

void set_end_reload(struct set *set, const struct error *failure)
{
	set_file_save_reload(&set->file, failure);
	if (!failure)
		choose_links(set);
}

static int check_config(struct set *set, struct error *error)
{
	struct profile *profile = profile_get(&set->common.profiles, NULL, error), *next;

	/* Each is held until the next is there, so a proxy file that they share is read once. */
	for (size_t i = 0; profile && i < set->served_count; i++) {
		next = served_get_profile(set->served[i], error);
		profile_put(profile);
		profile = next;
	}
	profile_put(profile);
	return profile ? 0 : -1;
}

int set_reload(struct set *set, struct error *error)
{
	int result = profiles_read(&set->common.profiles, error) ? -1 : check_config(set, error);

	profiles_end_read(&set->common.profiles, !result);
	set_end_reload(set, result ? error : NULL);
	hiding_update(&set->common);
	return result;
}

void set_drop_word(struct set *set, enum selector_kind kind, const char *word)
{
	struct link link;

	selector_drop(&set->selector, kind, word);
	set_file_save(&set->file, &set->selector, IGNORE_ERROR);
	set->reviewed_as_of = 0;
	set_review(set);
	if (kind != SELECT_NAME || link_by_name(&link, word, IGNORE_ERROR))
		return;
	for (size_t i = 0; i < set->candidate_count; i++)
		if (set->candidates[i].link.index == link.index)
			set->candidates[i].state = CANDIDATE_GIVEN_UP;
	save_unserved(set);
}

void set_close(struct set *set, bool all)
{
	selector_free(&set->selector);
	set_file_save(&set->file, &set->selector, IGNORE_ERROR);
	while (set->candidate_count)
		remove_candidate(set, &set->candidates[set->candidate_count - 1]);
	for (size_t i = 0; i < set->served_count; i++)
		set->served[i]->tasks[TASK_DETACH] |= all || !set->served[i]->named;
}

static void add_notes(struct set *set, const struct link_names *link, const struct profile *profile,
		      bool by_pattern, struct notes *notes)
{
	struct common *common = &set->common;
	const struct inventory *host =
		link && link->index && profile->settings.policy.icmp4
			? common_host(common, link->index, false, IGNORE_ERROR)
			: NULL;

	notes_on_link(
		&(struct link_config){
			.config = common->profiles.config,
			.link = link,
			.host = host ? host : &common->links,
			.proxied_nodes = profile->proxy ? profile->proxy->nodes : 0,
			.by_pattern = by_pattern,
			.alone = set->served_count == 1 && !selector_is_open(&set->selector),
			.hidden = &common->hidden,
		},
		notes);
}

void set_note_link(struct set *set, const struct served_link *served, struct notes *notes)
{
	const struct link_names names = served_names(served);

	if (!served->tasks[TASK_DETACH])
		add_notes(set, &names, served->profile, !served->named, notes);
}

static void note_absent_link(struct set *set, const struct link_names *link, struct notes *notes)
{
	struct profile *profile = profile_get(&set->common.profiles, link, IGNORE_ERROR);

	if (profile)
		add_notes(set, link, profile, false, notes);
	profile_put(profile);
}

void set_note_selection(struct set *set, struct notes *notes)
{
	note_set_names(set->common.profiles.config, &set->common.links, &set->selector, set, notes);
	rights_note(notes);
	for (size_t i = 0; i < set->selector.count; i++) {
		const struct selector_item *item = &set->selector.items[i];

		if (item->kind == SELECT_NAME && !link_index(item->word))
			note_absent_link(set, &(struct link_names){.name = item->word}, notes);
		else if (item->kind != SELECT_NAME && !selector_item_narrows(item) &&
			 !set->served_count)
			note_absent_link(set, NULL, notes);
	}
}

void note_set_names(const struct config *config, const struct inventory *host,
		    const struct selector *selector, const struct set *set, struct notes *notes)
{
	struct used_names *used;
	size_t count = 0;
	int *links = NULL;

	if (config->path[0])
		link_files_list(&links, &count, IGNORE_ERROR);
	used = allocate(count, sizeof(*used));
	for (size_t i = 0; i < count; i++) {
		/* A peek at a link of our own would cost us its locks. */
		const struct served_link *own = set ? set_find(set, links[i]) : NULL;

		used[i] = own ? own->files.record.used_names
			      : link_files_peek(links[i]).record.used_names;
	}
	notes_on_names(config,
		       &(struct known_links){host, selector, used, count,
					     set ? &set->common.hidden : NULL},
		       notes);
	free(used);
	free(links);
}
