/* SPDX-License-Identifier: MIT */
/* Keeps a rule book in step with the host, and the link in the groups of the host's names. */
#pragma once

#include "config/settings.h"
#include "host/groups.h"
#include "host/hostname.h"
#include "host/watcher.h"
#include "rules/rulebook.h"

/* For others to read. */
struct model {
	const struct settings *settings;
	int link;
	struct watcher *watcher;
	struct hostname hostname;
	struct inventory inventory;
	struct group_set own_groups;
	struct group_set all_groups; /* with the proxied names' */
	struct rulebook book;
	bool stale; /* the book lags behind the watcher or the host name */
	bool blind; /* netlink news was lost, and not yet made up for */

	/* The worker sets these, since finding out takes privileges. */
	bool foreign_vlans;
	uint64_t foreign_vlans_as_of; /* by watcher_stack_changes() */

	struct groups *memberships;
	unsigned int ipv6_resets;
	struct error join_failure; /* empty if all are joined */
};

int model_open(struct model *model, const struct settings *settings, int link, struct error *error);

/* Both return whether the book will now say something else. */
bool model_read_news(struct model *model);
bool model_check_hostname(struct model *model);

/* Joins what is missing. Returns whether the kernel had forgotten the link's memberships. */
bool model_check_groups(struct model *model);

/*
 * The book as of the last news, valid until the next call. NULL while blind, and once the link is
 * gone.
 */
const struct rulebook *model_book(struct model *model);
