// SPDX-License-Identifier: MIT
#include "cli/sets.h"

#include <stdlib.h>

#include "base/descriptors.h"
#include "base/lines.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/messages.h"
#include "host/link.h"

enum {
	DESCRIPTORS_BESIDE_SETS = 3,
};

typedef void failure_visitor(const struct link *link, const char *cause, void *context);

struct failure_reader {
	failure_visitor *visit;
	void *context;
};

/* A line of the file of unserved links is an index and the cause. */
static int read_failure(void *context, char *line, struct error *error)
{
	const struct failure_reader *reader = context;
	struct link link;

	if (link_by_index(&link, (int)strtol(line, &line, 10), error) == 0)
		reader->visit(&link, line + (*line == ' '), reader->context);
	return 0;
}

static void visit_failures(const struct set_file *set, failure_visitor *visit, void *context)
{
	lines_read(set->unserved.sun_path, read_failure, &(struct failure_reader){visit, context},
		   IGNORE_ERROR);
}

/* For the link with that index, or for any that the pattern matches. */
struct search {
	int link;
	const char *pattern;
	struct string cause;
};

static void find_cause(const struct link *link, const char *cause, void *context)
{
	struct search *search = context;

	if (search->pattern ? pattern_matches(search->pattern, link->name)
			    : link->index == search->link)
		string_set(&search->cause, "%s", cause);
}

/* `cause` is empty if the link is merely absent. */
static bool awaits(const struct set_file *set, const char *name, struct string *cause)
{
	struct search search = {.link = link_index(name)};

	if (search.link)
		visit_failures(set, find_cause, &search);
	*cause = search.cause;
	return cause->text[0] || selector_has(&set->selector, SELECT_NAME, name);
}

bool set_awaits(const struct set_file *set, const char *name)
{
	return awaits(set, name, &(struct string){""});
}

bool set_awaits_match(const struct set_file *set, const char *pattern)
{
	struct search search = {.pattern = pattern};

	visit_failures(set, find_cause, &search);
	return search.cause.text[0] || selector_has(&set->selector, SELECT_PATTERN, pattern);
}

void sets_explain_absence(const char *name, struct error *error)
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

struct reading {
	struct sets_summary *summary;
	const struct selector *patterns;
};

static void add_failure(const struct link *link, const char *cause, void *context)
{
	const struct reading *reading = context;
	struct sets_summary *summary = reading->summary;
	struct string text;
	bool held;

	if (!selector_admits(reading->patterns, link->name))
		return;
	held = link_files_peek(link->index).served;
	string_set(&text, "not %s: %s", held ? "taken over" : "served", cause);
	messages_add(&summary->failures, LOG_WARNING, link->name, text.text);
	if (!held) {
		summary->unserved = grow(summary->unserved, summary->unserved_count, sizeof(*link));
		summary->unserved[summary->unserved_count++] = *link;
	}
}

void reload_keep_worse(struct reload_result *kept, const struct reload_result *other)
{
	bool failed = other->error[0];

	if (failed == (kept->error[0] != '\0') ? other->time > kept->time : failed)
		*kept = *other;
}

int sets_summarize(struct sets_summary *summary, const struct selector *patterns)
{
	struct set_file *sets;
	struct string words;
	size_t count;

	*summary = (struct sets_summary){0};
	if (!patterns)
		return 0;
	if (sets_open(&sets, &count))
		return -1;
	for (size_t i = 0; i < count; i++) {
		if (!selector_is_open(&sets[i].selector))
			continue;
		visit_failures(&sets[i], add_failure, &(struct reading){summary, patterns});
		for (size_t j = 0; j < sets[i].selector.count; j++)
			if (sets[i].selector.items[j].kind == SELECT_NAME)
				selector_add(&summary->followed, SELECT_NAME,
					     sets[i].selector.items[j].word);
		reload_keep_worse(&summary->reload, &sets[i].reload);
		selector_describe(&sets[i].selector, &words);
		selector_describe_limits(&sets[i].selector, &words);
		string_append(&summary->selected, "; ", "%s", words.text);
	}
	set_files_free(sets, count);
	return 0;
}

void sets_summary_log(const struct sets_summary *summary)
{
	for (size_t i = 0; i < summary->failures.count; i++) {
		const struct message *failure = &summary->failures.items[i];

		for (size_t j = 0; j < failure->link_count; j++)
			log_link(failure->priority, failure->links[j], "%s", failure->text);
	}
}

void sets_summary_free(struct sets_summary *summary)
{
	messages_free(&summary->failures);
	selector_free(&summary->followed);
	free(summary->unserved);
}

bool sets_take_more(void)
{
	struct set_file *sets;
	bool found = false;
	size_t count;

	set_files_list(&sets, &count, IGNORE_ERROR);
	for (size_t i = 0; i < count; i++)
		found |= selector_is_open(&sets[i].selector);
	set_files_free(sets, count);
	return found;
}

bool set_has_link(const struct set_file *set)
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
	if (!set_has_link(set) && !lock_holder(set->fd, LOCK_BUSY))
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
