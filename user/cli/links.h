/* SPDX-License-Identifier: MIT */
/* Finds the attached links that a command is about. */
#pragma once

#include "ipc/client.h"

#define NOTHING_ATTACHED "no interface is attached"

/* A command's IFACE arguments. With none, it is all links in this network namespace. */
struct link_selection {
	char **names;
	size_t name_count;
	struct selector patterns;
	bool may_match_nothing; /* else that is an error for each pattern */
	bool met_strays; /* set by visit_links(): another nixdp has links that it can't show */
};

/*
 * Takes the arguments from `optind` on. A word that is a link's name is no pattern. Returns GO_ON
 * or an exit status, and leaves the patterns to be freed.
 */
int selection_parse(struct link_selection *selection, int argc, char **argv);

static inline bool selection_is_all(const struct link_selection *selection)
{
	return !selection->name_count && !selection->patterns.count;
}

/* For selector_admits(). NULL if it has only names, and so takes no other link. */
static inline const struct selector *selection_patterns(const struct link_selection *selection)
{
	return selection->name_count && !selection->patterns.count ? NULL : &selection->patterns;
}

/* It may return NOT_ATTACHED, and is then called again if the link has been attached anew. */
typedef int link_visitor(struct link_files *files, const struct link *link, void *context,
			 struct error *error);

/* Visits each once. A failure is logged, and does not stop the others. Returns the exit status. */
int visit_links(struct link_selection *selection, link_visitor *visit, void *context);

/* The same for one, with 0, NOT_ATTACHED or -1, and nothing logged. */
int visit_link(const struct link *link, link_visitor *visit, void *context, struct error *error);
