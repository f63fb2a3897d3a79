// SPDX-License-Identifier: MIT
#include "config/hidden_links.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "host/link.h"

static bool is_tracked(const struct hidden_links *hidden, const char *name)
{
	for (size_t i = 0; i < hidden->name_count; i++)
		if (strcmp(hidden->names[i], name) == 0)
			return true;
	return false;
}

bool hidden_links_track(struct hidden_links *hidden, const char *name)
{
	if (pattern_has_wildcards(name) || is_tracked(hidden, name))
		return false;
	hidden->names = grow(hidden->names, hidden->name_count, sizeof(*hidden->names));
	snprintf(hidden->names[hidden->name_count++], PATTERN_SIZE, "%s", name);
	return true;
}

void hidden_links_add(struct hidden_links *hidden, const struct hidden_link *item)
{
	for (size_t i = 0; i < hidden->count; i++) {
		struct hidden_link *known = &hidden->items[i];

		if (known->link == item->link && strcmp(known->name, item->name) == 0) {
			if (known->generation != item->generation ||
			    item->was_main > known->was_main)
				*known = *item;
			return;
		}
	}
	hidden->items = grow(hidden->items, hidden->count, sizeof(*hidden->items));
	hidden->items[hidden->count++] = *item;
}

void hidden_links_see(struct hidden_links *hidden, const struct link *link, const char *name)
{
	struct hidden_link item = {.link = link->index, .was_main = strcmp(link->name, name) == 0};

	if (!is_tracked(hidden, name))
		return;
	item.generation = watcher_generation(hidden->watcher, link->index);
	snprintf(item.name, sizeof(item.name), "%s", name);
	hidden_links_add(hidden, &item);
}

void hidden_links_look(struct hidden_links *hidden, const struct inventory *host, const char *name)
{
	bool *named = allocate(host->link_count, sizeof(*named));

	if (is_tracked(hidden, name))
		link_mark_matches(host, name, named);
	for (size_t i = 0; i < host->link_count; i++)
		if (named[i] && host->links[i].up)
			hidden_links_see(hidden, &host->links[i], name);
	free(named);
}

bool hidden_link_is_present(const struct hidden_links *hidden, const struct hidden_link *item)
{
	return item->generation &&
	       item->generation == watcher_generation(hidden->watcher, item->link);
}

static void mark_known(const struct hidden_links *hidden, const struct inventory *host,
		       const char *pattern, bool main_only, bool *marks)
{
	for (size_t i = 0; hidden && i < hidden->count; i++) {
		const struct hidden_link *item = &hidden->items[i];
		const struct link *link = inventory_link(host, item->link);

		if (link && strcmp(item->name, pattern) == 0 && item->was_main >= main_only &&
		    hidden_link_is_present(hidden, item))
			marks[link - host->links] = true;
	}
}

void hidden_links_mark_excluded(const struct hidden_links *hidden, const struct inventory *host,
				const char *pattern, bool *marks)
{
	mark_known(hidden, host, pattern, true, marks);
}

void hidden_links_mark(const struct hidden_links *hidden, const struct inventory *host,
		       const char *pattern, bool *marks)
{
	link_mark_matches(host, pattern, marks);
	mark_known(hidden, host, pattern, false, marks);
}

bool *hidden_links_find(const struct hidden_links *hidden, const struct inventory *host,
			const struct settings *settings)
{
	bool *marks;

	if (!settings_hide_links(settings))
		return NULL;
	marks = allocate(host->link_count, sizeof(*marks));
	memset(marks, settings->policy.hide_other_links, host->link_count);
	for (size_t i = 0; i < settings->hide_count; i++)
		hidden_links_mark(hidden, host, settings->hide[i], marks);
	return marks;
}
