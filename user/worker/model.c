// SPDX-License-Identifier: MIT
#include "worker/model.h"

void model_open(struct model *model, struct view *view, struct profile_copy *profile, int link)
{
	*model = (struct model){
		.view = view,
		.profile = profile,
		.link = link,
		.birth = watcher_birth(view->watcher, link),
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
	if (!model->birth || model->birth != watcher_birth(model->view->watcher, model->link))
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
