/* SPDX-License-Identifier: MIT */
/*
 * Which links `hide` and --exclude cover. One that has been up under a name that they give stays
 * covered when it loses that name. A supervisor and its workers each keep this list, so that it is
 * right while the other is stopped.
 */
#pragma once

#include "config/settings.h"
#include "host/watcher.h"

struct hidden_link {
	char name[PATTERN_SIZE];
	int link;
	bool was_main;       /* the name has been more than an alternative one */
	uint64_t generation; /* by watcher_generation(); 0 if that is yet to be settled */

	/* For the supervisor. */
	uint64_t serial; /* by link_serial() */
	bool shared;     /* its file and the workers have it */
};

/* Starts zeroed, but for the watcher. It outlasts the settings, so a reload reveals nothing. */
struct hidden_links {
	const struct watcher *watcher;
	char (*names)[PATTERN_SIZE]; /* that it looks out for */
	size_t name_count;
	struct hidden_link *items;
	size_t count;
};

/* Looks out for a value of `hide` or --exclude from now on. Returns whether it is a new name. */
bool hidden_links_track(struct hidden_links *hidden, const char *name);

/* Takes what watcher_listen() reports. */
void hidden_links_see(struct hidden_links *hidden, const struct link *link, const char *name);

/* The same for the links that have the name now, of which there may have been no event. */
void hidden_links_look(struct hidden_links *hidden, const struct inventory *host, const char *name);

/* Unless it has that already. */
void hidden_links_add(struct hidden_links *hidden, const struct hidden_link *item);

/* Whether it is about the link that has its index now. */
bool hidden_link_is_present(const struct hidden_links *hidden, const struct hidden_link *item);

/* Flags the links that an --exclude covers by a former main name. `hidden` may be NULL. */
void hidden_links_mark_excluded(const struct hidden_links *hidden, const struct inventory *host,
				const char *pattern, bool *marks);

/* Flags all links that a value of `hide` covers. `hidden` may be NULL. */
void hidden_links_mark(const struct hidden_links *hidden, const struct inventory *host,
		       const char *pattern, bool *marks);

/* The same for all that the settings hide, as inventory_hides() takes it, and for free(). */
bool *hidden_links_find(const struct hidden_links *hidden, const struct inventory *host,
			const struct settings *settings);
