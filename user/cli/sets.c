// SPDX-License-Identifier: MIT
#include "cli/sets.h"

#include <stdlib.h>

#include "base/lines.h"
#include "base/log.h"
#include "host/link.h"
#include "ipc/instance.h"

struct search {
	int link;
	struct error cause;
};

/* A line of the file of unserved links is an index and the cause. */
static int find_cause(void *context, char *line, struct error *unused)
{
	struct search *search = context;

	(void)unused;
	if (strtol(line, &line, 10) == search->link)
		error_set(&search->cause, 0, "%s", line + (*line == ' '));
	return 0;
}

/* `cause` is empty if the link is merely absent. */
static bool awaits(const struct set_file *set, const char *name, struct error *cause)
{
	struct search search = {0};
	struct link link;

	if (link_by_name(&link, name, cause) == 0) {
		search.link = link.index;
		lines_read(set->unserved.sun_path, find_cause, &search, cause);
	}
	*cause = search.cause;
	return cause->text[0] || selector_has(&set->selector, SELECT_NAME, name);
}

bool sets_awaits(const struct set_file *set, const char *name)
{
	struct error unused;

	return awaits(set, name, &unused);
}

void sets_explain(const char *name, struct error *error)
{
	struct set_file *sets;
	struct error cause;
	size_t count;

	set_files_list(&sets, &count, &cause);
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
			    instance_glance(link.index).served ? "taken over" : "served", line);
	return 0;
}

static void for_each_set(void (*visit)(const struct set_file *set))
{
	struct set_file *sets;
	struct error unused;
	size_t count;

	set_files_list(&sets, &count, &unused);
	for (size_t i = 0; i < count; i++)
		visit(&sets[i]);
	set_files_free(sets, count);
}

static void warn_of_failures(const struct set_file *set)
{
	struct error unused;

	lines_read(set->unserved.sun_path, warn, NULL, &unused);
}

void sets_warn_of_failures(void)
{
	for_each_set(warn_of_failures);
}

static bool has_link(const struct set_file *set)
{
	struct error unused;
	bool found = false;
	size_t count;
	int *indexes;

	instance_list(&indexes, &count, &unused);
	for (size_t i = 0; i < count && !found; i++) {
		struct glance glance = instance_glance(indexes[i]);

		found = glance.attached && glance.record.set == set->number;
	}
	free(indexes);
	return found;
}

static void tell_of_wait(const struct set_file *set)
{
	struct error words = {""}, unused;
	struct link link;

	for (size_t i = 0; i < set->selector.count; i++) {
		const struct selector_item *item = &set->selector.items[i];

		if (item->kind == SELECT_NAME && link_by_name(&link, item->word, &unused))
			error_append(&words, " ", "%s", item->word);
	}
	/* One that is at work may be starting or ending. */
	if (!has_link(set) && !lock_holder(set->fd, LOCK_BUSY))
		selector_describe(&set->selector, &words);
	if (words.text[0])
		log_info("%s: waiting for a link to serve", words.text);
}

void sets_tell_of_waits(void)
{
	for_each_set(tell_of_wait);
}
