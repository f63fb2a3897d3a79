// SPDX-License-Identifier: MIT
#include "supervisor/hiding.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/messages.h"
#include "host/link.h"
#include "ipc/hidden_files.h"

static void track(struct common *common, const char *name)
{
	if (!hidden_links_track(&common->hidden, name))
		return;
	hidden_files_read(&common->hidden, name);
	hidden_links_look(&common->hidden, &common->links, name);
}

static void track_value(void *common, const struct assignment *item)
{
	track(common, item->value);
}

static void tell(struct worker_process *worker, const struct hidden_link *item)
{
	worker_tell(worker, &(struct worker_request){WORKER_HIDDEN, .hidden = *item});
}

static void share(struct common *common, struct hidden_link *item)
{
	const struct link *link = inventory_link(&common->links, item->link);
	struct worker_process *worker;
	struct error error;

	item->shared = true;
	item->serial = link_serial(link) ?: item->serial;
	if (hidden_file_save(item, &error))
		log_link(LOG_WARNING, link->name,
			 "a later attach will not know that it had the name %s: %s", item->name,
			 error.text);
	LIST_FOREACH (worker, &common->workers.list, others)
		tell(worker, item);
}

/* Of the links that have had a name and left, only the last is awaited. That bounds the list. */
static bool is_superseded(const struct hidden_links *hidden, const struct hidden_link *item)
{
	for (const struct hidden_link *later = item + 1; later < hidden->items + hidden->count;
	     later++)
		if (strcmp(later->name, item->name) == 0 &&
		    !watcher_generation(hidden->watcher, later->link))
			return true;
	return false;
}

/*
 * For one that has come from a file, or whose link has left. Returns whether it is of any use. A
 * link that went to another namespace may return, and its serial then tells it from a new one.
 */
static bool reconsider(struct common *common, struct hidden_link *item)
{
	const struct link *link = inventory_link(&common->links, item->link);

	if (!link)
		return item->serial && !is_superseded(&common->hidden, item);
	if ((item->generation && !item->serial) ||
	    link_serials_differ(item->serial, link_serial(link)))
		return false;
	item->generation = watcher_generation(common->watcher, item->link);
	item->shared = false;
	return true;
}

void hiding_update(struct common *common)
{
	struct hidden_links *hidden = &common->hidden;
	size_t kept = 0;

	/* Any section counts, since its link may come only after the hidden one is renamed. */
	config_visit(common->profiles.config, SETTING_HIDE, track_value, common);
	if (common->hidden_as_of != watcher_rebuilds(common->watcher))
		for (size_t i = 0; i < hidden->name_count; i++)
			hidden_links_look(hidden, &common->links, hidden->names[i]);
	common->hidden_as_of = watcher_rebuilds(common->watcher);
	for (size_t i = 0; i < hidden->count; i++) {
		struct hidden_link *item = &hidden->items[i];

		if (!hidden_link_is_present(hidden, item) && !reconsider(common, item)) {
			hidden_file_remove(item);
			continue;
		}
		if (!item->shared && hidden_link_is_present(hidden, item))
			share(common, item);
		hidden->items[kept++] = *item;
	}
	hidden->count = kept;
}

enum selected *hiding_select(struct common *common, const struct selector *selector)
{
	const struct inventory *links = &common->links;
	enum selected *selected = selector_apply(selector, links);
	bool *excluded = allocate(links->link_count, sizeof(*excluded));

	for (size_t i = 0; i < selector->count; i++)
		if (selector->items[i].kind == SELECT_EXCEPT)
			track(common, selector->items[i].word);
	hiding_update(common);
	for (size_t i = 0; i < selector->count; i++)
		if (selector->items[i].kind == SELECT_EXCEPT)
			hidden_links_mark_excluded(&common->hidden, links, selector->items[i].word,
						   excluded);
	for (size_t i = 0; i < links->link_count; i++)
		if (excluded[i] && selected[i] == SELECTED_BY_PATTERN)
			selected[i] = NOT_SELECTED;
	free(excluded);
	return selected;
}

int hiding_tell(const struct common *common, struct worker_process *worker, struct error *error)
{
	uint64_t number = worker->number;

	for (size_t i = 0; i < common->hidden.count; i++)
		if (hidden_link_is_present(&common->hidden, &common->hidden.items[i]))
			tell(worker, &common->hidden.items[i]);
	return number == worker->number ? 0 : fail(error, "the worker process hung");
}
