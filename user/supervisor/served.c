// SPDX-License-Identifier: MIT
#include "supervisor/served.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "fastpath/hook.h"
#include "fastpath/xdp_hook.h"
#include "host/link.h"
#include "ipc/totals.h"

enum {
	HOST_LIFETIME_MS = 5000,
};

/* Even a name that is gone again by the next review counts. */
static void see_name(void *context, const struct link *link, const char *name)
{
	struct common *common = context;
	struct served_link *served;

	hidden_links_see(&common->hidden, link, name);
	LIST_FOREACH (served, &common->served, others)
		if (served->link.index == link->index)
			served->tasks[TASK_RENAME] |=
				used_names_add(&served->files.record.used_names, link->name);
}

int common_open(struct common *common, const struct flags *flags, struct error *error)
{
	*common = (struct common){.loop = loop_new(false, error), .profiles.flags = flags};
	common->workers = (struct workers){.loop = common->loop, .hostname = &common->hostname};
	if (!common->loop || profiles_read(&common->profiles, error))
		return -1;
	common->watcher = watcher_open(WATCH_LINKS, error);
	if (!common->watcher)
		return -1;
	common->hidden.watcher = common->watcher;
	watcher_listen(common->watcher, see_name, common);
	watcher_snapshot(common->watcher, &common->links);
	common->link_changes = 1;
	return 0;
}

void common_read_links(struct common *common)
{
	int result = watcher_read(common->watcher, IGNORE_ERROR);

	if (!result)
		return;
	common->stale = result < 0;
	common->link_changes++;
	inventory_free(&common->links);
	watcher_snapshot(common->watcher, &common->links);
}

const struct inventory *common_host(struct common *common, int link, bool fresh,
				    struct error *error)
{
	if (fresh || !common->host.links || clock_ms() - common->host_as_of_ms > HOST_LIFETIME_MS ||
	    !inventory_link(&common->host, link)) {
		inventory_free(&common->host);
		if (watcher_read_once(WATCH_ADDRESSES, &common->host, error))
			return NULL;
		common->host_as_of_ms = clock_ms();
	}
	if (inventory_link(&common->host, link))
		return &common->host;
	error_set(error, 0, "the interface has gone");
	return NULL;
}

void common_trim(struct common *common)
{
	inventory_free(&common->host);
#ifdef __GLIBC__
	malloc_trim(0);
#endif
}

struct served_link *served_new(struct common *common, const struct link *link,
			       const struct link_files *files, bool named)
{
	struct served_link *served = allocate(1, sizeof(*served));

	*served = (struct served_link){
		.common = common,
		.link = *link,
		.generation = watcher_generation(common->watcher, link->index),
		.named = named,
		.fresh = !files->attached && !lock_holder(files->fd, LOCK_SUPERVISOR),
		.started_ms = clock_ms(),
		.files = *files,
		.sign = -1,
		.control_listener = -1,
		.info_listener = -1,
		.sockets = {-1, -1},
		.own_groups = groups_new(link->index),
		.proxy_groups = groups_new(link->index),
		.ipv6_resets = watcher_ipv6_resets(common->watcher, link->index),
	};
	served->counters = link_files_open_counters(&served->files);
	link_facts_set(&served->facts, &(struct link_facts){0});
	served->files.record.by_pattern = !named;
	LIST_INSERT_HEAD(&common->served, served, others);
	return served;
}

void served_release(struct served_link *served)
{
	struct worker_process *worker = served->worker;

	/* If this is its last link, ending it is quicker. */
	if (worker && worker->users > 1 && worker->number == served->worker_number)
		worker_ask(worker,
			   &(struct worker_request){WORKER_RELEASE, .link = served->link.index},
			   NULL, NULL, IGNORE_ERROR);
	worker_put(worker);
	served->worker = NULL;
}

void served_free(struct served_link *served)
{
	const int fds[] = {served->control_listener, served->info_listener, served->sockets.ipv6,
			   served->sockets.ipv4, served->counters};

	served_release(served);
	close_if_open(served->sign);
	link_files_close(&served->files);
	if (served->requests)
		event_free(served->requests);
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		close_if_open(fds[i]);
	/* They will ask whoever has the link next. */
	for (size_t i = 0; i < served->reloader_count; i++)
		close(served->reloaders[i]);
	free(served->reloaders);
	groups_free(served->own_groups);
	groups_free(served->proxy_groups);
	workers_leave_program(&served->common->workers, served->program, served->entry);
	LIST_REMOVE(served, others);
	profile_put(served->profile);
	link_facts_set(&served->facts, NULL);
	free(served);
}

/* The other process tries too, but may not see the bpffs through which it was attached. */
void served_yield(const struct served_link *served)
{
	struct hooks hooks = link_files_hooks(&served->files);

	if (!lock_holder(served->files.fd, LOCK_ADOPTED))
		hook_remove(&hooks, served->facts->attachment.position.program_id, IGNORE_ERROR);
}

int served_remove(struct served_link *served, struct error *error)
{
	struct hooks hooks = link_files_hooks(&served->files);
	int removed;

	if (served->generation != watcher_generation(served->common->watcher, hooks.link))
		hook_forget(&hooks);
	/* First, so that no query meets a program whose worker has gone. */
	removed = hook_remove_except(&hooks, 0, error);
	served_release(served);
	/* The files stay with the program, for the `detach` that will remove both. */
	if (removed < 0)
		return -1;
	xdp_hook_forget(hooks.link);
	totals_retire(&served->files);
	return 0;
}

void served_save_counts(const struct served_link *served)
{
	if (served->counters >= 0)
		link_files_save_counts(&served->files, served->counters);
}

/* The client is about to read counts, and must find none lower after a kill. */
void served_lend_program(const struct served_link *served, int client)
{
	struct program_fds fds = ids_open_all(served->program ? served->program->fd : -1);

	served_save_counts(served);
	control_respond_with(client, fds.items, fds.count);
	ids_close_all(&fds);
}

struct link_names served_names(const struct served_link *served)
{
	return (struct link_names){served->link.name, &served->files.record.used_names,
				   served->link.index};
}

struct profile *served_get_profile(struct served_link *served, struct error *error)
{
	const struct link_names names = served_names(served);
	struct link link = served->link, now;
	int result = link_by_index(&now, link.index, error);

	/* Sections go by the kernel's alternative names, which may have changed with no event. */
	if (!result)
		link.altnames_hash = now.altnames_hash;
	served->names_read = link_names_hash(&link);
	/* A link that has just gone is no fault of the settings. */
	if (result && errno != ENODEV)
		return NULL;
	return profile_get(&served->common->profiles, &names, error);
}

struct worker_request served_request(const struct served_link *served,
				     enum worker_request_kind kind, const struct link_facts *facts,
				     uint64_t names)
{
	const struct common *common = served->common;
	bool matter = common->excludes || config_has_link_sections(common->profiles.config);

	return (struct worker_request){kind, served->link.index, .facts = *facts,
				       .names = matter ? names : 0};
}

void served_tell_facts(struct served_link *served, const struct link_facts *facts, bool searched)
{
	struct worker_request request = served_request(served, WORKER_FACTS, facts, served->names);

	link_facts_set(&served->facts, facts);
	request.facts.searched = searched;
	worker_tell(served->worker, &request);
}

void served_answer_reloaders(struct served_link *served, const struct error *failure,
			     const struct warnings *warnings, const struct notes *notes)
{
	while (served->reloader_count) {
		int client = served->reloaders[--served->reloader_count];

		if (failure)
			control_respond(client, failure);
		else
			control_respond_reloaded(client, warnings->items, warnings->count, notes);
	}
}

static bool wants_groups(const struct profile *profile)
{
	return profile && profile->settings.policy.multicast != MULTICAST_OFF;
}

void served_join_groups(struct served_link *served, struct error *failure)
{
	size_t count;
	const struct name *names =
		settings_names(&served->profile->settings, &served->common->hostname, &count);
	struct group_set set;

	group_set_init(&set, names, wants_groups(served->profile) ? count : 0, NULL);
	if (groups_set(served->own_groups, set.groups, set.count, failure) == 0)
		failure->text[0] = '\0';
	group_set_free(&set);
}

int served_join_proxy_groups(struct served_link *served, const struct profile *profile,
			     struct error *error)
{
	static const struct group_set none;
	const struct group_set *set =
		wants_groups(profile) && profile->proxy ? &profile->proxy->groups : &none;

	served->proxy_groups_due = !link_fits_ipv6(&served->link);
	return served->proxy_groups_due
		       ? 0
		       : groups_set(served->proxy_groups, set->groups, set->count, error);
}

static void rejoin(struct served_link *served, bool forgotten)
{
	struct link_facts facts = *served->facts;
	struct error error;

	if (forgotten) {
		groups_clear(served->own_groups);
		groups_clear(served->proxy_groups);
	}
	served_join_groups(served, &facts.join_failure);
	if ((forgotten || served->proxy_groups_due) &&
	    served_join_proxy_groups(served, served->profile, &error)) {
		served->proxy_groups_due = true;
		facts.join_failure = error;
	}
	if (strcmp(facts.join_failure.text, served->facts->join_failure.text) != 0)
		served_tell_facts(served, &facts, false);
}

void served_update_groups(struct served_link *served, bool renamed)
{
	unsigned int resets = watcher_ipv6_resets(served->common->watcher, served->link.index);
	bool forgotten = resets != served->ipv6_resets;
	/* The kernel announces a larger MTU before IPv6 is back, so a first try may fail. */
	bool due = served->facts->join_failure.text[0] || served->proxy_groups_due;

	served->ipv6_resets = resets;
	if (forgotten || renamed || (due && link_fits_ipv6(&served->link)))
		rejoin(served, forgotten);
}

void served_verify_groups(struct served_link *served)
{
	struct group_set joined;

	if (groups_list(served->link.index, &joined) == 0 &&
	    !(groups_are_among(served->own_groups, &joined) &&
	      groups_are_among(served->proxy_groups, &joined)))
		rejoin(served, true);
	group_set_free(&joined);
}
