/* SPDX-License-Identifier: MIT */
/* The state of the host, and each link's rule book, which is kept in step with it. */
#pragma once

#include "base/list.h"
#include "host/hostname.h"
#include "host/watcher.h"
#include "ipc/worker_protocol.h"
#include "rules/group_set.h"
#include "rules/rulebook.h"

/* The worker's one copy of the state of the host, which all its links share. For others to read. */
struct host_state {
	struct watcher *watcher;
	struct hostname hostname;
	struct hidden_links hidden;
	bool stale;            /* netlink events were lost, and not yet made up for */
	uint64_t changes;      /* of anything in it; never 0 */
	uint64_t name_changes; /* of the host name; never 0 */

	struct inventory inventory;
	uint64_t inventory_as_of;
	struct hostname reported;
	uint64_t differs_since_ms;
};

/* With privileges it gets a longer queue of netlink events. */
int host_state_open(struct host_state *host, const struct hostname *hostname, struct error *error);

void host_state_update(struct host_state *host);

/* The supervisor follows the host name, since that takes files. */
void host_state_take_hostname(struct host_state *host, const struct hostname *hostname);

/* What the supervisor knows from before this worker's time, or from events that this has lost. */
void host_state_take_hidden(struct host_state *host, const struct hidden_link *item);

/* If the supervisor is late with a new name, it is used without a domain. */
void host_state_check_hostname(struct host_state *host);

/* As of the last update. It and all that points into it last until `changes` moves. */
const struct inventory *host_state_inventory(struct host_state *host);

/* A supervisor's profile, with what follows from it for any link. To read after model_refresh(). */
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
struct profile_copy *profile_copy_get(const struct link_setup *setup, int proxy,
				      struct error *error);

/* For others to read. */
struct model {
	struct host_state *host;
	struct profile_copy *profile;
	int link;
	uint64_t generation; /* by watcher_generation() */
	struct rulebook book;
	uint64_t book_as_of;
	bool withheld; /* the settings may not be those for the link's present names */

	/* The supervisor finds these out. */
	uint64_t names; /* as in a request */
	bool settings_failed;
	bool automatic; /* MODE_AUTO chose the mode */
	enum foreign_vlans foreign_vlans;
	uint64_t foreign_vlans_as_of; /* by watcher_stack_changes() */
};

/* Takes over the profile. The model is of the link that has the index now, and of no later one. */
void model_open(struct model *model, struct host_state *host, struct profile_copy *profile,
		const struct worker_request *request);
void model_close(struct model *model);

/* From a request that has facts. */
void model_take_facts(struct model *model, const struct worker_request *request);

/* Whether the link is up under names of which the supervisor has yet to say anything. */
bool model_awaits_settings(const struct model *model);

/* Brings `book` up to the state of the host. Returns false once the link is gone. */
bool model_refresh(struct model *model);

/* The book, valid until the host changes. NULL while it is stale or withheld, or the link gone. */
const struct rulebook *model_book(struct model *model);
