// SPDX-License-Identifier: MIT
#include "supervisor/set.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/log.h"
#include "base/memory.h"
#include "fastpath/hook.h"
#include "host/link.h"
#include "ipc/sweep.h"
#include "supervisor/handover.h"

enum {
	/* A link that was named may only be on its way through another namespace. */
	ABSENCE_MS = 400,
	/* A new link that is down is often about to be renamed, made a port or moved to a
	 * container. */
	SETTLING_MS = 400,
	BUSY_RETRY_MS = 50,
	BUSY_MAX_MS = 5000,
	REST_MIN_MS = 250,
	REST_MAX_MS = 60000,
};

struct service *set_find(const struct set *set, int index)
{
	for (size_t i = 0; i < set->service_count; i++)
		if (set->services[i]->link.index == index)
			return set->services[i];
	return NULL;
}

static size_t position_of(const struct set *set, const struct link *link)
{
	return (size_t)(link - set->common.links.links);
}

/* Of the sets that select a link, the one that was started last gets it. */
static bool is_claimed_by_newer(const struct set *set, const struct link *link)
{
	struct set_file *others;
	bool claimed = false;
	size_t count;

	set_files_list(&others, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count && !claimed; i++) {
		enum selected *selected;

		if (others[i].number <= set->file.number)
			continue;
		selected = selector_apply(&others[i].selector, &set->common.links);
		claimed = selected[position_of(set, link)];
		free(selected);
	}
	set_files_free(others, count);
	return claimed;
}

/* Returns the service's link, unless that is away or gone. */
static const struct link *follow(struct set *set, struct service *service, bool news_was_lost)
{
	const struct link *link = inventory_link(&set->common.links, service->link.index);
	uint64_t generation = watcher_generation(set->common.watcher, service->link.index);
	uint64_t known = service->files.record.link_serial;
	uint64_t serial = link && (news_was_lost || generation != service->generation)
				  ? link_serial(link)
				  : 0;

	if (link && (generation == service->generation ? !link_serials_differ(known, serial)
						       : known && known == serial)) {
		service->chores[CHORE_REPLAN] |= generation != service->generation;
		service->generation = generation;
		service->missing_since_ms = 0;
		return link;
	}
	if (!service->missing_since_ms)
		service->missing_since_ms = clock_ms();
	if (link || !known || !service->named ||
	    clock_ms() - service->missing_since_ms >= ABSENCE_MS) {
		service->generation = UINT64_MAX;
		service->chores[CHORE_DETACH] = true;
	}
	return NULL;
}

static void review_service(struct set *set, struct service *service, const struct link *link,
			   enum selected selected)
{
	bool renamed = strcmp(service->link.name, link->name) != 0;

	service->link = *link;
	if (service->named)
		return;
	if (link->up && used_names_add(&service->files.record.used_names, link->name))
		service->chores[CHORE_RENAME] = true;
	service->chores[CHORE_DETACH] |= !selected || (renamed && is_claimed_by_newer(set, link));
	service->chores[CHORE_RENAME] |= renamed;
	service->chores[CHORE_REPLAN] |= service->facts.attachment.provisional && link->up;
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

		if (candidate->standing == CANDIDATE_FAILED)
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
	bool failed = candidate->standing == CANDIDATE_FAILED;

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
	if (candidate->standing == CANDIDATE_WAITING && link->up && !candidate->link.up)
		candidate->due_ms = 0;
	candidate->link = *link;
	candidate->named = selected[position_of(set, link)] == SELECTED_BY_NAME;
	return selected[position_of(set, link)] || candidate->standing == CANDIDATE_GIVEN_UP;
}

static void review(struct set *set)
{
	const struct inventory *links = &set->common.links;
	enum selected *selected = selector_apply(&set->selector, links);
	bool *listed = allocate(links->link_count, sizeof(*listed));
	bool news_was_lost = set->pictures != watcher_rebuilds(set->common.watcher);

	set->pictures = watcher_rebuilds(set->common.watcher);
	for (size_t i = 0; i < set->service_count; i++) {
		struct service *service = set->services[i];
		const struct link *link = follow(set, service, news_was_lost);

		service->chores[CHORE_RESYNC] |= news_was_lost;
		if (link)
			review_service(set, service, link, selected[position_of(set, link)]);
		/* Its files are in the way of any other link with that index too. */
		link = inventory_link(links, service->link.index);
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
	set->common.link_count = set->service_count + set->candidate_count;
	free(selected);
	free(listed);
}

void set_review(struct set *set)
{
	common_read_links(&set->common);
	if (set->common.blind || set->reviewed_as_of == set->common.link_changes)
		return;
	set->reviewed_as_of = set->common.link_changes;
	review(set);
}

static int begin(struct service *service, struct warnings *warnings, struct error *error)
{
	struct link_files *files = &service->files;
	struct profile *profile = NULL;
	int result = link_check_not_port(&service->link, error);

	if (!result && !(profile = service_get_profile(service, error)))
		result = -1;
	if (!result && !files->attached) {
		files->record.set = service->common->set;
		result = link_files_create(files, error);
	}
	if (!result)
		result = handover(service, profile, ON_ATTACH, warnings, error);
	profile_put(profile);
	return result;
}

int set_serve(struct set *set, const struct link *link, bool named, bool take_over,
	      struct service **service, struct warnings *warnings, struct error *error)
{
	struct link_files files;
	int result;

	sweep_link(link->index);
	result = (take_over ? link_files_acquire : link_files_try_acquire)(&files, link->index,
									   error);
	if (result)
		return result;
	if (!take_over && lock_holder(files.fd, LOCK_SUPERVISOR)) {
		link_files_close(&files);
		return LINK_BUSY;
	}
	*service = service_new(&set->common, link, &files, named);
	if (begin(*service, warnings, error)) {
		struct hooks hooks = link_files_hooks(&(*service)->files);

		if ((*service)->fresh) {
			hook_remove_except(&hooks, 0, IGNORE_ERROR);
			link_files_remove(&(*service)->files);
		}
		service_free(*service);
		return -1;
	}
	lock_release(files.fd, LOCK_CHANGE);
	set->services = grow(set->services, set->service_count, sizeof(struct service *));
	set->services[set->service_count++] = *service;
	return 0;
}

void set_drop(struct set *set, const struct service *service, bool for_good)
{
	size_t kept = 0;

	for (size_t i = 0; i < set->service_count; i++)
		if (set->services[i] != service)
			set->services[kept++] = set->services[i];
	set->service_count = kept;
	set->reviewed_as_of = 0;
	if (!for_good)
		return;
	add_candidate(set, &service->link, service->generation)->standing = CANDIDATE_GIVEN_UP;
	if (service->named) {
		selector_drop_names(&set->selector, &service->link);
		set_file_save(&set->file, &set->selector, IGNORE_ERROR);
	}
}

static bool is_pending(const struct set *set, const struct candidate *candidate)
{
	return candidate->standing == CANDIDATE_WAITING ||
	       (candidate->standing == CANDIDATE_FAILED &&
		candidate->failed_as_of !=
			watcher_stack_changes(set->common.watcher, candidate->link.index));
}

struct candidate *set_next_candidate(const struct set *set)
{
	struct candidate *next = NULL;

	for (size_t i = 0; i < set->candidate_count && !set->common.blind; i++)
		if (is_pending(set, &set->candidates[i]) &&
		    (!next || set->candidates[i].due_ms < next->due_ms))
			next = &set->candidates[i];
	return next;
}

/* Another set that a pattern gave the link to is about to let go, if the link is ours by right. */
static bool is_another_ones(const struct set *set, const struct candidate *candidate)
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
		log_warning("%s: not %s: %s", candidate->link.name,
			    candidate->held ? "taken over" : "served", error->text);
	free(candidate->cause);
	candidate->cause = duplicate(error->text);
	candidate->standing = CANDIDATE_FAILED;
	candidate->failed_as_of = as_of;
	candidate->rest_ms = MIN(MAX(2 * candidate->rest_ms, REST_MIN_MS), REST_MAX_MS);
	candidate->due_ms = clock_ms() + candidate->rest_ms;
	save_unserved(set);
}

struct service *set_try(struct set *set, struct candidate *candidate, bool take_over,
			struct warnings *warnings)
{
	uint64_t as_of = watcher_stack_changes(set->common.watcher, candidate->link.index);
	struct service *service;
	struct error error;
	int result;

	if (!take_over && is_another_ones(set, candidate)) {
		candidate->standing = CANDIDATE_GIVEN_UP;
		save_unserved(set);
		return NULL;
	}
	result = set_serve(set, &candidate->link, candidate->named, take_over, &service, warnings,
			   &error);
	if (result == LINK_BUSY)
		candidate->due_ms = clock_ms() + BUSY_RETRY_MS;
	else if (result)
		note_failure(set, candidate, as_of, &error);
	else
		remove_candidate(set, candidate);
	return result ? NULL : service;
}

static int check_reading(struct set *set, struct error *error)
{
	struct profile *profile = profile_get(&set->common.profiles, NULL, error), *next;

	/* Each is held until the next is there, so a proxy file that they share is read once. */
	for (size_t i = 0; profile && i < set->service_count; i++) {
		next = service_get_profile(set->services[i], error);
		profile_put(profile);
		profile = next;
	}
	profile_put(profile);
	return profile ? 0 : -1;
}

int set_reload(struct set *set, struct error *error)
{
	int result = profiles_read(&set->common.profiles, error) ? -1 : check_reading(set, error);

	profiles_judge(&set->common.profiles, !result);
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
			set->candidates[i].standing = CANDIDATE_GIVEN_UP;
	save_unserved(set);
}

void set_close(struct set *set, bool all)
{
	selector_free(&set->selector);
	set_file_save(&set->file, &set->selector, IGNORE_ERROR);
	while (set->candidate_count)
		remove_candidate(set, &set->candidates[set->candidate_count - 1]);
	for (size_t i = 0; i < set->service_count; i++)
		set->services[i]->chores[CHORE_DETACH] |= all || !set->services[i]->named;
}
