// SPDX-License-Identifier: MIT
/* Advice on the words for links, where a typo fails open: headings, hide and --exclude. */
#include "config/notes.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "config/values.h"
#include "host/link.h"

#define MATCHES_NOTHING "no link matches this at present"

struct section_advice {
	const struct known_links *known;
	struct notes *notes;
};

/* How many links a pattern matches, not counting `but`. */
static size_t count_matches(const struct inventory *host, const char *pattern,
			    const struct link *but)
{
	bool *marks = allocate(host->link_count, sizeof(*marks));
	size_t count = 0;

	link_mark_matches(host, pattern, marks);
	for (size_t i = 0; i < host->link_count; i++)
		count += marks[i] && &host->links[i] != but;
	free(marks);
	return count;
}

static void advise_on_hidden(const struct advice *advice, const struct assignment *item)
{
	const struct inventory *host = advice->subject->host;
	bool for_one_link = item->origin.rank == RANK_NAME || advice->subject->alone;

	if (!count_matches(host, item->value, NULL))
		advice_give(advice, item, MATCHES_NOTHING);
	else if (for_one_link && !pattern_has_wildcards(item->value) &&
		 !count_matches(host, item->value, advice->link))
		advice_give(advice, item,
			    "a link's addresses are hidden only on other links, not on itself");
}

void advise_on_hiding(const struct advice *advice)
{
	const struct settings *settings = &advice->settings;
	size_t seen = 0;

	/* The settings list the patterns in the order of the trace, without its repeats. */
	for (size_t i = 0; i < advice->trace.count; i++) {
		const struct assignment *item = &advice->trace.items[i];

		if (!assignment_is(item, "hide"))
			continue;
		if (seen && value_is_none(item->value))
			advice_give(advice, item,
				    "hide adds up, so what is before it stays hidden");
		if (seen < settings->hide_count && strcmp(item->value, settings->hide[seen]) == 0) {
			advise_on_hidden(advice, item);
			seen++;
		}
	}
}

static bool is_awaited_or_former(const struct known_links *known, const char *heading)
{
	for (size_t i = 0; i < known->selector->count; i++) {
		const struct selector_item *item = &known->selector->items[i];

		if ((item->kind == SELECT_NAME || item->kind == SELECT_PATTERN) &&
		    (strcmp(heading, item->word) == 0 || heading_matches(heading, item->word)))
			return true;
	}
	for (size_t i = 0; i < known->used_count; i++)
		if (heading_matches_used(heading, &known->used[i]))
			return true;
	return false;
}

/* One that is no port, if there is such. */
static const struct link *find_match(const struct inventory *host, const char *heading)
{
	const struct link *found = NULL;
	struct link named;

	for (size_t i = 0; i < host->link_count && (!found || inventory_is_port(host, found)); i++)
		if (heading_matches(heading, host->links[i].name))
			found = &host->links[i];
	if (!found && !pattern_has_wildcards(heading) &&
	    link_by_name(&named, heading, IGNORE_ERROR) == 0)
		found = inventory_link(host, named.index);
	return found;
}

static void advise_on_section(void *context, const char *heading, const struct origin *origin)
{
	const struct section_advice *advice = context;
	const struct inventory *host = advice->known->host;
	const struct link *link, *master;
	struct string note = {""};

	if (notes_are_full(advice->notes))
		return;
	link = find_match(host, heading);
	master = link && inventory_is_port(host, link) ? inventory_link(host, link->master) : NULL;
	if (master)
		string_set(&note, "%s is a port of %s, for which this section does not hold",
			   link->name, master->name);
	else if (link && config_file_is_general_word(heading))
		string_set(&note, "a link has this name, so the section is for that link alone");
	else if (!link && !is_awaited_or_former(advice->known, heading))
		string_set(&note, MATCHES_NOTHING ", so the section is not in use");
	if (note.text[0]) {
		string_set(&note, "%s:%zu: '[%s]': %s", origin->path, origin->line, heading,
			   note.text);
		notes_add(advice->notes, note.text);
	}
}

void notes_on_names(const struct config *config, const struct known_links *known,
		    struct notes *notes)
{
	struct string note;

	config_visit_sections(config, advise_on_section, &(struct section_advice){known, notes});
	for (size_t i = 0; i < known->selector->count; i++) {
		const struct selector_item *item = &known->selector->items[i];

		if (item->kind == SELECT_EXCEPT && !count_matches(known->host, item->word, NULL)) {
			string_set(&note, "--exclude %s: " MATCHES_NOTHING, item->word);
			notes_add(notes, note.text);
		}
	}
}
