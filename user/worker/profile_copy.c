// SPDX-License-Identifier: MIT
#include "worker/profile_copy.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "base/memory.h"
#include "config/proxy_file.h"
#include "worker/hidden.h"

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

void profile_copy_put(struct profile_copy *profile)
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

void profile_copy_refresh(struct profile_copy *profile, struct view *view)
{
	if (profile->names_as_of != view->name_changes)
		adopt_names(profile, view);
	if (profile->settings.hide_count && profile->hidden_as_of != view->changes)
		find_hidden(profile, view);
}
