/* SPDX-License-Identifier: MIT */
/* Finds the links that a command is about, and tells of those that are selected but not served. */
#pragma once

#include "ipc/client.h"

/* It may return NOT_ATTACHED, and is then called again if the link has been attached anew. */
typedef int link_visitor(struct link_files *files, const struct link *link, void *context,
			 struct error *error);

/*
 * Visits those named, or with no names all in this network namespace. Each failure is printed, and
 * does not stop the others. Returns the exit status.
 */
int visit_links(char *const *names, size_t count, link_visitor *visit, void *context);

/*
 * Moves the words that are patterns into the selector, and leaves `count` names. A word that is a
 * link's name is no pattern. Returns GO_ON or an exit status.
 */
int take_patterns(const char *command, char **words, size_t *count, struct selector *selector);

/* Whether the set follows that name, or has failed to serve the link that has it. */
bool set_awaits(const struct set_file *set, const char *name);

/* Warns of each link that a set could not serve. */
void sets_warn_of_failures(void);

/*
 * Tells of the followed names that no link has, and of the sets that have no link. Returns false if
 * the supervisor of one that takes more links hangs.
 */
bool sets_tell_of_waits(void);

/* set_files_list(), which holds a descriptor for each set. Prints why if that leaves too few. */
int sets_open(struct set_file **sets, size_t *count);
