// SPDX-License-Identifier: MIT
#include "cli/links.h"

#include <errno.h>
#include <stdlib.h>

#include "base/descriptors.h"
#include "base/lines.h"
#include "base/log.h"
#include "base/pattern.h"
#include "cli/commands.h"
#include "host/link.h"
#include "ipc/link_files.h"
#include "ipc/strays.h"

enum {
	VISITS_MAX = 8,
	DESCRIPTORS_BESIDE_SETS = 3,
};

struct search {
	int link;
	struct string cause;
};

/* A line of the file of unserved links is an index and the cause. */
static int find_cause(void *context, char *line, struct error *unused)
{
	struct search *search = context;

	(void)unused;
	if (strtol(line, &line, 10) == search->link)
		string_set(&search->cause, "%s", line + (*line == ' '));
	return 0;
}

/* `cause` is empty if the link is merely absent. */
static bool awaits(const struct set_file *set, const char *name, struct string *cause)
{
	struct search search = {0};
	struct link link;

	if (link_by_name(&link, name, IGNORE_ERROR) == 0) {
		search.link = link.index;
		lines_read(set->unserved.sun_path, find_cause, &search, IGNORE_ERROR);
	}
	*cause = search.cause;
	return cause->text[0] || selector_has(&set->selector, SELECT_NAME, name);
}

bool set_awaits(const struct set_file *set, const char *name)
{
	return awaits(set, name, &(struct string){""});
}

/* Adds what the sets know of why the link with that name is not attached. */
static void explain_absence(const char *name, struct error *error)
{
	struct set_file *sets;
	struct string cause;
	size_t count;

	set_files_list(&sets, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count; i++) {
		if (!awaits(&sets[i], name, &cause))
			continue;
		if (cause.text[0])
			error_append(error, ": ", "%s", cause.text);
		else
			error_append(error, "; ", "nixdp is waiting for it");
	}
	set_files_free(sets, count);
}

static int warn(void *context, char *line, struct error *error)
{
	struct link link;

	(void)context;
	if (link_by_index(&link, (int)strtol(line, &line, 10), error) == 0)
		log_warning("%s: not %s:%s", link.name,
			    link_files_peek(link.index).served ? "taken over" : "served", line);
	return 0;
}

int sets_open(struct set_file **sets, size_t *count)
{
	struct error error;

	set_files_list(sets, count, IGNORE_ERROR);
	if (descriptors_check(DESCRIPTORS_BESIDE_SETS, &error) == 0)
		return 0;
	log_error("%s", error.text);
	set_files_free(*sets, *count);
	return -1;
}

void sets_warn_of_failures(void)
{
	struct set_file *sets;
	size_t count;

	if (sets_open(&sets, &count))
		return;
	for (size_t i = 0; i < count; i++)
		lines_read(sets[i].unserved.sun_path, warn, NULL, IGNORE_ERROR);
	set_files_free(sets, count);
}

static bool has_link(const struct set_file *set)
{
	bool found = false;
	size_t count;
	int *indexes;

	link_files_list(&indexes, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count && !found; i++) {
		struct link_peek peek = link_files_peek(indexes[i]);

		found = peek.attached && peek.record.set == set->number;
	}
	free(indexes);
	return found;
}

static void tell_of_wait(const struct set_file *set)
{
	struct string words = {""};
	struct link link;

	for (size_t i = 0; i < set->selector.count; i++) {
		const struct selector_item *item = &set->selector.items[i];

		if (item->kind == SELECT_NAME && link_by_name(&link, item->word, IGNORE_ERROR))
			string_append(&words, " ", "%s", item->word);
	}
	/* One that is at work may be starting or ending. */
	if (!has_link(set) && !lock_holder(set->fd, LOCK_BUSY))
		selector_describe(&set->selector, &words);
	if (words.text[0])
		log_info("%s: waiting for a link to serve", words.text);
}

bool sets_tell_of_waits(void)
{
	bool all_respond = true;
	struct set_file *sets;
	struct string words;
	size_t count;

	if (sets_open(&sets, &count))
		return false;
	for (size_t i = 0; i < count; i++) {
		if (!selector_is_open(&sets[i].selector) || client_set_responds(&sets[i])) {
			tell_of_wait(&sets[i]);
			continue;
		}
		all_respond = false;
		selector_describe(&sets[i].selector, &words);
		log_warning(
			"%s: the supervisor is not responding, so no new link is served; attach "
			"again, or detach",
			words.text);
	}
	set_files_free(sets, count);
	return all_respond;
}

static void describe_unattached(const struct link *link, struct error *error)
{
	struct link_files files;
	int result = link_files_open(&files, link->index, error) || strays_check(&files, error);

	link_files_close(&files);
	if (!result) {
		error_set(error, 0, "not attached");
		explain_absence(link->name, error);
	}
}

static int visit_link(const struct link *link, bool named, link_visitor *visit, void *context,
		      struct error *error)
{
	int result = NOT_ATTACHED;
	bool attached = true;

	for (int i = 0; i < VISITS_MAX && attached && result == NOT_ATTACHED; i++) {
		struct link_files files;

		result = link_files_open(&files, link->index, error);
		attached = files.attached &&
			   !link_serials_differ(files.record.link_serial, link_serial(link));
		if (!result)
			result = attached ? visit(&files, link, context, error) : NOT_ATTACHED;
		link_files_close(&files);
	}
	if (result == NOT_ATTACHED && named)
		describe_unattached(link, error);
	else if (result >= 0)
		return 0;
	return fail_within(error, "%s", link->name);
}

static int print_error(const struct error *error)
{
	log_error("%s", error->text);
	return EXIT_FAILURE;
}

static int visit_all(link_visitor *visit, void *context)
{
	int status = EXIT_SUCCESS;
	struct error error;
	struct link link;
	size_t count;
	int *indexes;

	if (link_files_list(&indexes, &count, &error))
		return print_error(&error);
	/* A supervisor that was killed may have left its files behind a link that is gone. */
	for (size_t i = 0; i < count; i++)
		if (link_by_index(&link, indexes[i], &error)
			    ? errno != ENODEV
			    : visit_link(&link, false, visit, context, &error))
			status = print_error(&error);
	free(indexes);
	return strays_warn() ? EXIT_FAILURE : status;
}

int visit_links(char *const *names, size_t count, link_visitor *visit, void *context)
{
	int status = count ? EXIT_SUCCESS : visit_all(visit, context);
	struct error error;
	struct link link;

	for (size_t i = 0; i < count; i++) {
		if (link_by_name(&link, names[i], &error)) {
			explain_absence(names[i], &error);
			status = print_error(&error);
		} else if (visit_link(&link, true, visit, context, &error)) {
			status = print_error(&error);
		}
	}
	return status;
}

int take_patterns(const char *command, char **words, size_t *count, struct selector *selector)
{
	struct error error;
	struct link link;
	size_t kept = 0;

	for (size_t i = 0; i < *count; i++) {
		if (!pattern_has_wildcards(words[i]) || link_by_name(&link, words[i], &error) == 0)
			words[kept++] = words[i];
		else if (pattern_check(words[i], &error))
			return usage_error(command, "'%s': %s", words[i], error.text);
		else
			selector_add(selector, SELECT_PATTERN, words[i]);
	}
	*count = kept;
	return GO_ON;
}
