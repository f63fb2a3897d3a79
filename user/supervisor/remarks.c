// SPDX-License-Identifier: MIT
#include "supervisor/remarks.h"

#include <stdlib.h>

#include "base/memory.h"

static void remark(struct set *set, const struct link_names *link, const struct profile *profile,
		   struct notes *notes)
{
	struct common *common = &set->common;
	const struct inventory *host =
		link && link->index && profile->settings.policy.icmp4
			? common_host(common, link->index, false, IGNORE_ERROR)
			: NULL;

	notes_on_link(
		&(struct link_config){
			.config = common->profiles.config,
			.link = link,
			.host = host ? host : &common->links,
			.proxied_nodes = profile->proxy ? profile->proxy->nodes : 0,
			.alone = set->service_count == 1 && !selector_is_open(&set->selector),
		},
		notes);
}

void remark_on_service(struct set *set, const struct service *service, struct notes *notes)
{
	const struct link_names names = service_names(service);

	remark(set, &names, service->profile, notes);
}

static void remark_on_absent(struct set *set, const struct link_names *link, struct notes *notes)
{
	struct profile *profile = profile_get(&set->common.profiles, link, IGNORE_ERROR);

	if (profile)
		remark(set, link, profile, notes);
	profile_put(profile);
}

void remark_on_set(struct set *set, struct notes *notes)
{
	note_set_names(set->common.profiles.config, &set->common.links, &set->selector, set, notes);
	for (size_t i = 0; i < set->selector.count; i++) {
		const struct selector_item *item = &set->selector.items[i];

		if (item->kind == SELECT_NAME && !if_nametoindex(item->word))
			remark_on_absent(set, &(struct link_names){.name = item->word}, notes);
		else if (item->kind != SELECT_NAME && item->kind != SELECT_EXCEPT &&
			 !set->service_count)
			remark_on_absent(set, NULL, notes);
	}
}

void note_set_names(const struct config *config, const struct inventory *host,
		    const struct selector *selector, const struct set *set, struct notes *notes)
{
	struct used_names *used;
	size_t count = 0;
	int *links = NULL;

	if (config_has_file(config))
		link_files_list(&links, &count, IGNORE_ERROR);
	used = allocate(count, sizeof(*used));
	for (size_t i = 0; i < count; i++) {
		/* A glance at a link of our own would cost us its locks. */
		const struct service *own = set ? set_find(set, links[i]) : NULL;

		used[i] = own ? own->files.record.used_names
			      : link_files_peek(links[i]).record.used_names;
	}
	notes_on_names(config, &(struct known_links){host, selector, used, count}, notes);
	free(used);
	free(links);
}
