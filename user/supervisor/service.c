// SPDX-License-Identifier: MIT
#include "supervisor/service.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "fastpath/hook.h"
#include "fastpath/xdp_hook.h"

struct service *service_new(struct common *common, const struct link *link,
			    const struct instance *instance, bool named)
{
	struct service *service = allocate(1, sizeof(*service));

	*service = (struct service){
		.common = common,
		.link = *link,
		.birth = watcher_birth(common->watcher, link->index),
		.named = named,
		.fresh = !instance->attached && !lock_holder(instance->fd, LOCK_SUPERVISOR),
		.started_ms = clock_ms(),
		.instance = *instance,
		.control_listener = -1,
		.info_listener = -1,
		.sockets = {-1, -1},
		.counters = instance_open_counters(instance),
		.own_groups = groups_new(link->index),
		.proxy_groups = groups_new(link->index),
		.ipv6_resets = watcher_ipv6_resets(common->watcher, link->index),
	};
	if (named || link->up)
		memcpy(service->former_name, link->name, sizeof(link->name));
	return service;
}

void service_release(struct service *service)
{
	struct child *worker = service->worker;
	struct error unused;

	/* If this is its last link, ending it is quicker. */
	if (worker && worker->users > 1 && worker->number == service->worker_number)
		child_ask(worker, &(struct order){ORDER_RELEASE, .link = service->link.index}, NULL,
			  NULL, &unused);
	child_put(worker);
	service->worker = NULL;
}

void service_free(struct service *service)
{
	const int fds[] = {service->control_listener, service->info_listener, service->sockets.ipv6,
			   service->sockets.ipv4, service->counters};

	service_release(service);
	instance_close(&service->instance);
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
	struct hooks hooks = instance_hooks(&service->instance);
	struct error unused;

	if (!lock_holder(service->instance.fd, LOCK_ADOPTED))
		hook_remove(&hooks, service->facts.attachment.position.program_id, &unused);
}

int service_remove(struct service *service, struct error *error)
{
	struct hooks hooks = instance_hooks(&service->instance);
	int removed;

	if (service->birth != watcher_birth(service->common->watcher, hooks.link))
		hook_forget(&hooks);
	/* First, so that no query meets a program whose worker has gone. */
	removed = hook_remove_except(&hooks, 0, error);
	service_release(service);
	/* The files stay with the program, for the `detach` that will remove both. */
	if (removed < 0)
		return -1;
	xdp_hook_forget(hooks.link);
	instance_remove(&service->instance);
	return 0;
}

struct profile *service_get_profile(const struct service *service, struct error *error)
{
	const struct link_names names = {service->link.name,
					 service->former_name[0] ? service->former_name : NULL,
					 service->link.index};

	return profile_get(&service->common->profiles, &names, error);
}

static bool wants_groups(const struct profile *profile)
{
	return profile && profile->settings.policy.multicast != MULTICAST_OFF;
}

void service_join_own_groups(struct service *service)
{
	struct error *failure = &service->facts.join_failure;
	size_t count;
	const struct name *names =
		settings_names(&service->profile->settings, &service->common->hostname, &count);
	struct group_set set;

	group_set_init(&set, names, wants_groups(service->profile) ? count : 0, NULL);
	if (groups_set(service->own_groups, set.groups, set.count, failure) == 0)
		failure->text[0] = '\0';
	group_set_free(&set);
}

int service_join_proxy_groups(struct service *service, const struct profile *profile,
			      struct error *error)
{
	static const struct group_set none;
	const struct group_set *set =
		wants_groups(profile) && profile->proxy ? &profile->proxy->groups : &none;

	service->proxy_groups_due = !link_fits_ipv6(&service->link);
	return service->proxy_groups_due
		       ? 0
		       : groups_set(service->proxy_groups, set->groups, set->count, error);
}

void service_tell_facts(const struct service *service, bool searched)
{
	struct order order = {ORDER_FACTS, service->link.index, .facts = service->facts};

	order.facts.searched = searched;
	child_tell(service->worker, &order);
}

void service_answer_reloaders(struct service *service, const struct error *failure)
{
	while (service->reloader_count)
		control_respond(service->reloaders[--service->reloader_count], failure, NULL);
}
