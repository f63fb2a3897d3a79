/* SPDX-License-Identifier: MIT */
/* What the supervisors' sets have to tell a command, beyond the links that are attached. */
#pragma once

#include "base/messages.h"
#include "ipc/client.h"

/* set_files_list(), which holds a descriptor for each set. Prints why if that leaves too few. */
int sets_open(struct set_file **sets, size_t *count);

/* Whether the set follows that name, or has failed to serve the link that has it. */
bool set_awaits(const struct set_file *set, const char *name);

/* Whether it has that very pattern, or has failed to serve a link that matches. */
bool set_awaits_match(const struct set_file *set, const char *pattern);

bool set_has_link(const struct set_file *set);

/* Whether any set would serve a link that comes. */
bool sets_take_more(void);

/* Adds what the sets know of why the link with that name is not attached. */
void sets_explain_absence(const char *name, struct error *error);

/*
 * Tells of the followed names that no link has, and of the sets that have no link. Returns false if
 * the supervisor of one that takes more links hangs.
 */
bool sets_tell_of_waits(void);

/* Of the sets that take more links. */
struct sets_summary {
	struct string selected;
	struct selector followed; /* the names in that */
	struct reload_result reload;
	struct messages failures; /* on the selected links */
	struct link *unserved;    /* those of them that nobody else serves either */
	size_t unserved_count;
};

/*
 * `patterns` is as selector_admits() takes it, or NULL for an empty summary. Prints why if it
 * fails. The summary is to be freed in any case.
 */
int sets_summarize(struct sets_summary *summary, const struct selector *patterns);
void sets_summary_log(const struct sets_summary *summary);
void sets_summary_free(struct sets_summary *summary);

/* A failure is worse than a success. Of two alike, it keeps the later. */
void reload_keep_worse(struct reload_result *kept, const struct reload_result *other);
