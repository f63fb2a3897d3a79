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
	HOSTNAME_WAIT_MS = 900,
};

/* A link that has been up under a name that was to be hidden. It stays hidden when renamed. */
struct hidden_link {
	char name[PATTERN_SIZE];
	int link;
	uint64_t generation;
};

/* They outlast the settings, so that a reload reveals nothing. */
static struct hidden_link *hidden_links;
static size_t hidden_link_count;

static LIST_HEAD(, profile_copy) profiles;

int host_state_open(struct host_state *host, const struct hostname *hostname, struct error *error)
{
	*host = (struct host_state){
		.watcher = watcher_open(WATCH_ADDRESSES, error),
		.hostname = *hostname,
		.reported = *hostname,
		.changes = 1,
		.name_changes = 1,
	};
	return host->watcher ? 0 : -1;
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

static void forget_deleted_links(const struct host_state *host)
{
	for (size_t i = hidden_link_count; i-- > 0;)
		if (hidden_links[i].generation !=
		    watcher_generation(host->watcher, hidden_links[i].link))
			hidden_links[i] = hidden_links[--hidden_link_count];
}

static void remember(const struct host_state *host, const char *name, int link)
{
	for (size_t i = 0; i < hidden_link_count; i++)
		if (hidden_links[i].link == link && strcmp(hidden_links[i].name, name) == 0)
			return;
	hidden_links = grow(hidden_links, hidden_link_count, sizeof(*hidden_links));
	hidden_links[hidden_link_count] = (struct hidden_link){
		.link = link, .generation = watcher_generation(host->watcher, link)};
	snprintf(hidden_links[hidden_link_count++].name, PATTERN_SIZE, "%s", name);
}

static void mark_by_name(struct host_state *host, const char *name, bool *hidden)
{
	const struct inventory *inventory = host_state_inventory(host);
	bool *named = allocate(inventory->link_count, sizeof(*named));

	link_mark_matches(inventory, name, named);
	for (size_t i = 0; i < inventory->link_count; i++) {
		hidden[i] |= named[i];
		if (named[i] && inventory->links[i].up)
			remember(host, name, inventory->links[i].index);
	}
	free(named);
	for (size_t i = 0; i < hidden_link_count; i++) {
		const struct link *link = inventory_link(inventory, hidden_links[i].link);

		if (link && strcmp(hidden_links[i].name, name) == 0)
			hidden[link - inventory->links] = true;
	}
}

/* A flag for each link of the host's inventory, for free(). */
static bool *find_hidden_links(const struct settings *settings, struct host_state *host)
{
	const struct inventory *inventory = host_state_inventory(host);
	bool *hidden = allocate(inventory->link_count, sizeof(*hidden));

	forget_deleted_links(host);
	for (size_t i = 0; i < settings->hide_count; i++) {
		if (pattern_has_wildcards(settings->hide[i]))
			link_mark_matches(inventory, settings->hide[i], hidden);
		else
			mark_by_name(host, settings->hide[i], hidden);
	}
	return hidden;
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
	free(profile->hidden);
	profile->hidden = find_hidden_links(&profile->settings, host);
	profile->hidden_as_of = host->changes;
}

static void profile_copy_refresh(struct profile_copy *profile, struct host_state *host)
{
	if (profile->names_as_of != host->name_changes)
		adopt_names(profile, host);
	if (profile->settings.hide_count && profile->hidden_as_of != host->changes)
		find_hidden(profile, host);
}

void model_open(struct model *model, struct host_state *host, struct profile_copy *profile,
		int link)
{
	*model = (struct model){
		.host = host,
		.profile = profile,
		.link = link,
		.generation = watcher_generation(host->watcher, link),
		.foreign_vlans_as_of = watcher_stack_changes(host->watcher, link),
	};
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
	return !model->host->stale && model_refresh(model) ? &model->book : NULL;
}
