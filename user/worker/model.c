// SPDX-License-Identifier: MIT
#include "worker/model.h"

#include "base/log.h"

static void join_groups(struct model *model)
{
	bool wanted = model->settings->policy.multicast != MULTICAST_OFF;

	if (groups_set(model->memberships, model->own_groups.groups,
		       wanted ? model->own_groups.count : 0, &model->join_failure) == 0)
		model->join_failure.text[0] = '\0';
}

static const struct name *own_names(const struct model *model, size_t *count)
{
	*count = model->settings->name_count;
	if (*count)
		return model->settings->names;
	*count = model->hostname.usable;
	return &model->hostname.name;
}

static void adopt_names(struct model *model)
{
	size_t count;
	const struct name *names = own_names(model, &count);

	group_set_free(&model->own_groups);
	group_set_free(&model->all_groups);
	group_set_init(&model->own_groups, names, count, NULL);
	group_set_init(&model->all_groups, names, count, model->settings->proxy);
	join_groups(model);
	model->stale = true;
}

int model_open(struct model *model, const struct settings *settings, int link, struct error *error)
{
	*model = (struct model){.settings = settings, .link = link, .watcher = watcher_open(error)};
	if (!model->watcher)
		return -1;
	model->memberships = groups_new(link);
	model->ipv6_resets = watcher_ipv6_resets(model->watcher, link);
	hostname_refresh(&model->hostname);
	adopt_names(model);
	return 0;
}

bool model_read_news(struct model *model)
{
	struct error error;
	int result = watcher_read(model->watcher, &error);

	if (!result)
		return false;
	if (result < 0 && !model->blind)
		log_warning("%s; not answering until the host's addresses are known again",
			    error.text);
	model->blind = result < 0;
	model->stale = true;
	return true;
}

bool model_check_hostname(struct model *model)
{
	if (model->settings->name_count || !hostname_refresh(&model->hostname))
		return false;
	adopt_names(model);
	return true;
}

bool model_check_groups(struct model *model)
{
	unsigned int resets = watcher_ipv6_resets(model->watcher, model->link);
	bool forgotten = resets != model->ipv6_resets;

	model->ipv6_resets = resets;
	if (forgotten)
		groups_clear(model->memberships);
	if (forgotten || model->join_failure.text[0])
		join_groups(model);
	return forgotten;
}

static void rebuild(struct model *model)
{
	struct node node = {
		.inventory = &model->inventory,
		.policy = &model->settings->policy,
		.proxy = model->settings->proxy,
		.groups = &model->all_groups,
	};

	rulebook_free(&model->book);
	inventory_free(&model->inventory);
	watcher_snapshot(model->watcher, &model->inventory);
	node.names = own_names(model, &node.name_count);
	node.link = inventory_link(&model->inventory, model->link);
	model->book.node.link = NULL;
	if (node.link)
		rulebook_init(&model->book, &node);
	model->stale = false;
}

const struct rulebook *model_book(struct model *model)
{
	if (model->blind)
		return NULL;
	if (model->stale)
		rebuild(model);
	return model->book.node.link ? &model->book : NULL;
}
