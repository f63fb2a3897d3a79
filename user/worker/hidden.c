// SPDX-License-Identifier: MIT
#include "worker/hidden.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "host/link.h"

/* A link that has been up under a name that was to be hidden. */
struct bearer {
	char name[PATTERN_SIZE];
	int link;
	uint64_t birth;
};

/* They outlast the settings, so that a reload reveals nothing. */
static struct bearer *bearers;
static size_t bearer_count;

static void forget_the_gone(const struct view *view)
{
	for (size_t i = bearer_count; i-- > 0;)
		if (bearers[i].birth != watcher_birth(view->watcher, bearers[i].link))
			bearers[i] = bearers[--bearer_count];
}

static void remember(const struct view *view, const char *name, int link)
{
	for (size_t i = 0; i < bearer_count; i++)
		if (bearers[i].link == link && strcmp(bearers[i].name, name) == 0)
			return;
	bearers = grow(bearers, bearer_count, sizeof(*bearers));
	bearers[bearer_count] =
		(struct bearer){.link = link, .birth = watcher_birth(view->watcher, link)};
	snprintf(bearers[bearer_count++].name, PATTERN_SIZE, "%s", name);
}

static void mark_bearers(struct view *view, const char *name, bool *hidden)
{
	const struct inventory *inventory = view_inventory(view);
	bool *named = allocate(inventory->link_count, sizeof(*named));

	link_mark_matches(inventory, name, named);
	for (size_t i = 0; i < inventory->link_count; i++) {
		hidden[i] |= named[i];
		if (named[i] && inventory->links[i].up)
			remember(view, name, inventory->links[i].index);
	}
	free(named);
	for (size_t i = 0; i < bearer_count; i++) {
		const struct link *link = inventory_link(inventory, bearers[i].link);

		if (link && strcmp(bearers[i].name, name) == 0)
			hidden[link - inventory->links] = true;
	}
}

bool *hidden_find(const struct settings *settings, struct view *view)
{
	const struct inventory *inventory = view_inventory(view);
	bool *hidden = allocate(inventory->link_count, sizeof(*hidden));

	forget_the_gone(view);
	for (size_t i = 0; i < settings->hide_count; i++) {
		if (pattern_has_wildcards(settings->hide[i]))
			link_mark_matches(inventory, settings->hide[i], hidden);
		else
			mark_bearers(view, settings->hide[i], hidden);
	}
	return hidden;
}
