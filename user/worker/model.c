// SPDX-License-Identifier: MIT
#include "worker/model.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "config/link_names.h"
#include "config/proxy_file.h"

enum {
	HOSTNAME_WAIT_MS = 900,
};

static LIST_HEAD(, profile_copy) profiles;

static void see_name(void *hidden, const struct link *link, const char *name)
{
	hidden_links_see(hidden, link, name);
}

int host_state_open(struct host_state *host, const struct hostname *hostname, struct error *error)
{
	*host = (struct host_state){
		.watcher = watcher_open(WATCH_ADDRESSES, error),
		.hostname = *hostname,
		.reported = *hostname,
		.changes = 1,
		.name_changes = 1,
	};
	if (!host->watcher)
		return -1;
	host->hidden.watcher = host->watcher;
	watcher_listen(host->watcher, see_name, &host->hidden);
	return 0;
}

/* The supervisor may tell of a link that is still missing here, after a loss of events. */
static void review_hidden(struct hidden_links *hidden)
{
	for (size_t i = hidden->count; i-- > 0;) {
		struct hidden_link *item = &hidden->items[i];

		if (!item->generation)
			item->generation = watcher_generation(hidden->watcher, item->link);
		else if (!hidden_link_is_present(hidden, item))
			*item = hidden->items[--hidden->count];
	}
}

void host_state_update(struct host_state *host)
{
	struct error error;
	int result = watcher_read(host->watcher, &error);

	if (!result)
		return;
	if (result < 0 && !host->stale)
		log_warning("%s; not answering until the host's addresses are known again",
			    error.text);
	host->stale = result < 0;
	host->changes++;
	review_hidden(&host->hidden);
}

void host_state_take_hidden(struct host_state *host, const struct hidden_link *item)
{
	struct hidden_link own = *item;
	size_t before = host->hidden.count;

	own.generation = watcher_generation(host->watcher, item->link);
	hidden_links_add(&host->hidden, &own);
	host->changes += host->hidden.count != before;
}

static void use_hostname(struct host_state *host, const struct hostname *hostname)
{
	if (memcmp(&host->hostname.name, &hostname->name, sizeof(hostname->name)) == 0)
		return;
	host->hostname = *hostname;
	host->name_changes++;
	host->changes++;
}

void host_state_take_hostname(struct host_state *host, const struct hostname *hostname)
{
	host->reported = *hostname;
	host->differs_since_ms = 0;
	use_hostname(host, hostname);
}

void host_state_check_hostname(struct host_state *host)
{
	struct hostname now = host->reported;

	if (!hostname_refresh_bare(&now))
		host->differs_since_ms = 0;
	else if (!host->differs_since_ms)
		host->differs_since_ms = clock_ms();
	if (!host->differs_since_ms || clock_ms() - host->differs_since_ms >= HOSTNAME_WAIT_MS)
		use_hostname(host, &now);
}

const struct inventory *host_state_inventory(struct host_state *host)
{
	if (host->inventory_as_of != host->changes) {
		inventory_free(&host->inventory);
		watcher_snapshot(host->watcher, &host->inventory);
		host->inventory_as_of = host->changes;
	}
	return &host->inventory;
}

static int read_proxy(const struct link_setup *setup, int fd, struct proxy **proxy,
		      struct error *error)
{
	size_t size = setup->proxy_size;
	struct text_file text = {mmap(NULL, size + 1, PROT_READ, MAP_PRIVATE, fd, 0), size};
	int result;

	if (text.bytes == MAP_FAILED)
		return fail_errno(error, "cannot map the proxy file into memory");
	result = proxy_file_parse(setup->settings.proxy_path, &text, proxy, error);
	munmap(text.bytes, size + 1);
	return result;
}

struct profile_copy *profile_copy_get(const struct link_setup *setup, int proxy,
				      struct error *error)
{
	struct profile_copy *profile = LIST_FIRST(&profiles);

	while (profile && profile->id != setup->profile)
		profile = LIST_NEXT(profile, others);
	if (!profile) {
		profile = allocate(1, sizeof(*profile));
		if (proxy >= 0 && read_proxy(setup, proxy, &profile->proxy, error)) {
			free(profile);
			return NULL;
		}
		profile->id = setup->profile;
		profile->settings = setup->settings;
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

static void adopt_names(struct profile_copy *profile, const struct host_state *host)
{
	profile->names = settings_names(&profile->settings, &host->hostname, &profile->name_count);
	group_set_free(&profile->own_groups);
	group_set_free(&profile->all_groups);
	group_set_init(&profile->own_groups, profile->names, profile->name_count, NULL);
	group_set_init(&profile->all_groups, profile->names, profile->name_count, profile->proxy);
	profile->names_as_of = host->name_changes;
}

static void find_hidden(struct profile_copy *profile, struct host_state *host)
{
	const struct inventory *inventory = host_state_inventory(host);
	const struct settings *settings = &profile->settings;

	for (size_t i = 0; i < settings->hide_count; i++) {
		hidden_links_track(&host->hidden, settings->hide[i]);
		hidden_links_look(&host->hidden, inventory, settings->hide[i]);
	}
	free(profile->hidden);
	profile->hidden = hidden_links_find(&host->hidden, inventory, settings);
	profile->hidden_as_of = host->changes;
}

static void profile_copy_refresh(struct profile_copy *profile, struct host_state *host)
{
	if (profile->names_as_of != host->name_changes)
		adopt_names(profile, host);
	if (settings_hide_links(&profile->settings) && profile->hidden_as_of != host->changes)
		find_hidden(profile, host);
}

void model_open(struct model *model, struct host_state *host, struct profile_copy *profile,
		const struct worker_request *request)
{
	*model = (struct model){
		.host = host,
		.profile = profile,
		.link = request->link,
		.generation = watcher_generation(host->watcher, request->link),
		.foreign_vlans_as_of = watcher_stack_changes(host->watcher, request->link),
	};
	model_take_facts(model, request);
}

bool model_awaits_settings(const struct model *model)
{
	const struct link *link =
		model->names ? watcher_link(model->host->watcher, model->link) : NULL;

	return link && link->up && link_names_hash(link) != model->names;
}

static bool must_withhold(const struct model *model)
{
	return model->settings_failed || model_awaits_settings(model);
}

void model_take_facts(struct model *model, const struct worker_request *request)
{
	model->names = request->names;
	model->settings_failed = request->facts.settings_failure.text[0];
	model->automatic = request->facts.attachment.automatic;
	model->foreign_vlans = request->facts.foreign_vlans;
	if (model->book_as_of && model->withheld != must_withhold(model))
		model->host->changes++;
}

void model_close(struct model *model)
{
	rulebook_free(&model->book);
	profile_copy_put(model->profile);
}

static void rebuild(struct model *model)
{
	const struct inventory *inventory = host_state_inventory(model->host);
	struct profile_copy *profile = model->profile;

	rulebook_free(&model->book);
	model->book.node.link = NULL;
	model->book_as_of = model->host->changes;
	model->withheld = must_withhold(model);
	if (!model->generation ||
	    model->generation != watcher_generation(model->host->watcher, model->link))
		return;
	profile_copy_refresh(profile, model->host);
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
	if (model->book_as_of != model->host->changes)
		rebuild(model);
	return model->book.node.link;
}

const struct rulebook *model_book(struct model *model)
{
	return !model->host->stale && model_refresh(model) && !model->withheld ? &model->book
									       : NULL;
}
