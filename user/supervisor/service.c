// SPDX-License-Identifier: MIT
#include "supervisor/service.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "fastpath/hook.h"
#include "fastpath/xdp_hook.h"

struct service *service_new(struct common *common, const struct link *link,
			    const struct link_files *files, bool named)
{
	struct service *service = allocate(1, sizeof(*service));

	*service = (struct service){
		.common = common,
		.link = *link,
		.generation = watcher_generation(common->watcher, link->index),
		.named = named,
		.fresh = !files->attached && !lock_holder(files->fd, LOCK_SUPERVISOR),
		.started_ms = clock_ms(),
		.files = *files,
		.control_listener = -1,
		.info_listener = -1,
		.sockets = {-1, -1},
		.counters = link_files_open_counters(files),
		.own_groups = groups_new(link->index),
		.proxy_groups = groups_new(link->index),
		.ipv6_resets = watcher_ipv6_resets(common->watcher, link->index),
	};
	service->files.record.by_pattern = !named;
	return service;
}

void service_release(struct service *service)
{
	struct child *worker = service->worker;

	/* If this is its last link, ending it is quicker. */
	if (worker && worker->users > 1 && worker->number == service->worker_number)
		child_ask(worker, &(struct order){ORDER_RELEASE, .link = service->link.index}, NULL,
			  NULL, IGNORE_ERROR);
	child_put(worker);
	service->worker = NULL;
}

void service_free(struct service *service)
{
	const int fds[] = {service->control_listener, service->info_listener, service->sockets.ipv6,
			   service->sockets.ipv4, service->counters};

	service_release(service);
	link_files_close(&service->files);
	if (service->requests)
		event_free(service->requests);
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		if (fds[i] >= 0)
			close(fds[i]);
	/* They will ask whoever has the link next. */
	for (size_t i = 0; i < service->reloader_count; i++)
		close(service->reloaders[i]);
	free(service->reloaders);
	groups_free(service->own_groups);
	groups_free(service->proxy_groups);
	program_free(service->program);
	profile_put(service->profile);
	free(service);
}

/* The other process tries too, but may not see the bpffs through which it was attached. */
void service_make_way(const struct service *service)
{
	struct hooks hooks = link_files_hooks(&service->files);

	if (!lock_holder(service->files.fd, LOCK_ADOPTED))
		hook_remove(&hooks, service->facts.attachment.position.program_id, IGNORE_ERROR);
}

int service_remove(struct service *service, struct error *error)
{
	struct hooks hooks = link_files_hooks(&service->files);
	int removed;

	if (service->generation != watcher_generation(service->common->watcher, hooks.link))
		hook_forget(&hooks);
	/* First, so that no query meets a program whose worker has gone. */
	removed = hook_remove_except(&hooks, 0, error);
	service_release(service);
	/* The files stay with the program, for the `detach` that will remove both. */
	if (removed < 0)
		return -1;
	xdp_hook_forget(hooks.link);
	link_files_remove(&service->files);
	return 0;
}

struct link_names service_names(const struct service *service)
{
	return (struct link_names){service->link.name, &service->files.record.used_names,
				   service->link.index};
}

struct profile *service_get_profile(const struct service *service, struct error *error)
{
	const struct link_names names = service_names(service);

	return profile_get(&service->common->profiles, &names, error);
}

void service_tell_facts(const struct service *service, bool searched)
{
	struct order order = {ORDER_FACTS, service->link.index, .facts = service->facts};

	order.facts.searched = searched;
	child_tell(service->worker, &order);
}

void service_answer_reloaders(struct service *service, const struct error *failure,
			      const struct warnings *warnings, const struct notes *notes)
{
	while (service->reloader_count) {
		int client = service->reloaders[--service->reloader_count];

		if (failure)
			control_respond(client, failure, NULL);
		else
			control_respond_at_length(client, warnings->items, warnings->count, notes);
	}
}
