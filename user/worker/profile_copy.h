/* SPDX-License-Identifier: MIT */
/* A supervisor's profile in the worker, with all that follows from it alike for any link. */
#pragma once

#include <sys/queue.h>

#include "ipc/orders.h"
#include "rules/group_set.h"
#include "worker/view.h"

/* For others to read, after profile_copy_refresh(). */
struct profile_copy {
	struct settings settings;
	struct proxy *proxy;
	const struct name *names;
	size_t name_count;
	struct group_set own_groups;
	struct group_set all_groups; /* with the proxied names' */
	bool *hidden;                /* as inventory_hides() takes it */

	uint64_t id;
	size_t users;
	uint64_t names_as_of, hidden_as_of;
	LIST_ENTRY(profile_copy) others;
};

/* `proxy` is a descriptor of the proxy file's text, or -1. NULL on failure. */
struct profile_copy *profile_copy_get(const struct preparation *preparation, int proxy,
				      struct error *error);
void profile_copy_put(struct profile_copy *profile);

void profile_copy_refresh(struct profile_copy *profile, struct view *view);
