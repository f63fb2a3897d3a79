// SPDX-License-Identifier: MIT
#include "worker/model.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "config/proxy_file.h"
#include "config/settings.h"
#include "host/link.h"

enum {
	DOUBT_MS = 900,
};

int view_open(struct view *view, const struct hostname *hostname, struct error *error)
{
	*view = (struct view){
		.watcher = watcher_open(WATCH_ADDRESSES, error),
		.hostname = *hostname,
		.told = *hostname,
		.changes = 1,
		.name_changes = 1,
	};
	return view->watcher ? 0 : -1;
}

void view_read_news(struct view *view)
{
	struct error error;
	int result = watcher_read(view->watcher, &error);

	if (!result)
		return;
	if (result < 0 && !view->blind)
		log_warning("%s; not answering until the host's addresses are known again",
			    error.text);
	view->blind = result < 0;
	view->changes++;
}

static void use_hostname(struct view *view, const struct hostname *hostname)
{
	if (memcmp(&view->hostname.name, &hostname->name, sizeof(hostname->name)) == 0)
		return;
	view->hostname = *hostname;
	view->name_changes++;
	view->changes++;
}

void view_take_hostname(struct view *view, const struct hostname *hostname)
{
	view->told = *hostname;
	view->doubted_since_ms = 0;
	use_hostname(view, hostname);
}

void view_check_hostname(struct view *view)
{
	struct hostname now = view->told;

	if (!hostname_refresh_bare(&now))
		view->doubted_since_ms = 0;
	else if (!view->doubted_since_ms)
		view->doubted_since_ms = clock_ms();
	if (!view->doubted_since_ms || clock_ms() - view->doubted_since_ms >= DOUBT_MS)
		use_hostname(view, &now);
}

const struct inventory *view_inventory(struct view *view)
{
	if (view->inventory_as_of != view->changes) {
		inventory_free(&view->inventory);
		watcher_snapshot(view->watcher, &view->inventory);
		view->inventory_as_of = view->changes;
	}
	return &view->inventory;
}

/* Which links `hide` covers. One that it has covered by name stays covered when it is renamed. */

/* A link that has been up under a name that was to be hidden. */
struct bearer {
	char name[PATTERN_SIZE];
	int link;
	uint64_t generation;
};

/* They outlast the settings, so that a reload reveals nothing. */
static struct bearer *bearers;
static size_t bearer_count;

static void forget_the_gone(const struct view *view)
{
	for (size_t i = bearer_count; i-- > 0;)
		if (bearers[i].generation != watcher_generation(view->watcher, bearers[i].link))
			bearers[i] = bearers[--bearer_count];
}

static void remember(const struct view *view, const char *name, int link)
{
	for (size_t i = 0; i < bearer_count; i++)
		if (bearers[i].link == link && strcmp(bearers[i].name, name) == 0)
			return;
	bearers = grow(bearers, bearer_count, sizeof(*bearers));
	bearers[bearer_count] = (struct bearer){
		.link = link, .generation = watcher_generation(view->watcher, link)};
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

/* A flag for each link of the view's inventory, for free(). */
static bool *hidden_find(const struct settings *settings, struct view *view)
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

static LIST_HEAD(, profile_copy) profiles;

static int read_proxy(const struct preparation *preparation, int fd, struct proxy **proxy,
		      struct error *error)
{
	size_t size = preparation->proxy_size;
	struct text_file text = {mmap(NULL, size + 1, PROT_READ, MAP_PRIVATE, fd, 0), size};
	int result;

	if (text.bytes == MAP_FAILED)
		return fail_errno(error, "cannot map the proxy file into memory");
	result = proxy_file_parse(preparation->settings.proxy_path, &text, proxy, error);
	munmap(text.bytes, size + 1);
	return result;
}

struct profile_copy *profile_copy_get(const struct preparation *preparation, int proxy,
				      struct error *error)
{
	struct profile_copy *profile = LIST_FIRST(&profiles);

	while (profile && profile->id != preparation->profile)
		profile = LIST_NEXT(profile, others);
	if (!profile) {
		profile = allocate(1, sizeof(*profile));
		if (proxy >= 0 && read_proxy(preparation, proxy, &profile->proxy, error)) {
			free(profile);
			return NULL;
		}
		profile->id = preparation->profile;
		profile->settings = preparation->settings;
		LIST_INSERT_HEAD(&profiles, profile, others);
	}
	profile->users++;
	return profile;
}

static void profile_copy_put(struct profile_copy *profile)
{
	if (!profile || --profile->users)
		return;
	LIST_REMOVE(profile, others);
	group_set_free(&profile->own_groups);
	group_set_free(&profile->all_groups);
	proxy_free(profile->proxy);
	free(profile->hidden);
	free(profile);
}

static void adopt_names(struct profile_copy *profile, const struct view *view)
{
	profile->names = settings_names(&profile->settings, &view->hostname, &profile->name_count);
	group_set_free(&profile->own_groups);
	group_set_free(&profile->all_groups);
	group_set_init(&profile->own_groups, profile->names, profile->name_count, NULL);
	group_set_init(&profile->all_groups, profile->names, profile->name_count, profile->proxy);
	profile->names_as_of = view->name_changes;
}

static void find_hidden(struct profile_copy *profile, struct view *view)
{
	free(profile->hidden);
	profile->hidden = hidden_find(&profile->settings, view);
	profile->hidden_as_of = view->changes;
}

static void profile_copy_refresh(struct profile_copy *profile, struct view *view)
{
	if (profile->names_as_of != view->name_changes)
		adopt_names(profile, view);
	if (profile->settings.hide_count && profile->hidden_as_of != view->changes)
		find_hidden(profile, view);
}

void model_open(struct model *model, struct view *view, struct profile_copy *profile, int link)
{
	*model = (struct model){
		.view = view,
		.profile = profile,
		.link = link,
		.generation = watcher_generation(view->watcher, link),
		.foreign_vlans_as_of = watcher_stack_changes(view->watcher, link),
	};
}

void model_close(struct model *model)
{
	rulebook_free(&model->book);
	profile_copy_put(model->profile);
}

static void rebuild(struct model *model)
{
	const struct inventory *inventory = view_inventory(model->view);
	struct profile_copy *profile = model->profile;

	rulebook_free(&model->book);
	model->book.node.link = NULL;
	model->book_as_of = model->view->changes;
	if (!model->generation ||
	    model->generation != watcher_generation(model->view->watcher, model->link))
		return;
	profile_copy_refresh(profile, model->view);
	rulebook_init(&model->book, &(struct node){
					    .inventory = inventory,
					    .link = inventory_link(inventory, model->link),
					    .hidden = profile->hidden,
					    .policy = &profile->settings.policy,
					    .names = profile->names,
					    .name_count = profile->name_count,
					    .proxy = profile->proxy,
					    .groups = &profile->all_groups,
				    });
}

bool model_refresh(struct model *model)
{
	if (model->book_as_of != model->view->changes)
		rebuild(model);
	return model->book.node.link;
}

const struct rulebook *model_book(struct model *model)
{
	return !model->view->blind && model_refresh(model) ? &model->book : NULL;
}
