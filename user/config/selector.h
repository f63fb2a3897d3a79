/* SPDX-License-Identifier: MIT */
/* Which links a supervisor takes by itself, now and as they appear. */
#pragma once

#include "rules/inventory.h"

/* Each stands before its word in a set's run-time file, so the values stay. */
enum selector_kind {
	SELECT_ALL = 'a', /* but lo; its word is empty */
	SELECT_PATTERN = 'p',
	SELECT_NAME = 'n', /* of a link that is followed */
	/* These only narrow the others. */
	SELECT_EXCEPT = 'x',
	SELECT_ONLY = 'o', /* if there is any, SELECT_ALL takes only what one of them matches */
};

/* Starts zeroed. */
struct selector {
	struct selector_item {
		enum selector_kind kind;
		char *word;
		bool from_file; /* and not from the command line; a set's file does not keep this */
	} * items;
	size_t count;
};

static inline bool selector_item_narrows(const struct selector_item *item)
{
	return item->kind == SELECT_EXCEPT || item->kind == SELECT_ONLY;
}

/* What a selector makes of one link. */
enum selected {
	NOT_SELECTED,
	SELECTED_BY_PATTERN, /* never a port of another link */
	SELECTED_BY_NAME,
};

void selector_add(struct selector *selector, enum selector_kind kind, const char *word);
void selector_free(struct selector *selector);

void selector_drop(struct selector *selector, enum selector_kind kind, const char *word);

/* Puts copies of these items in place of the file's. Returns whether they differ. */
bool selector_take_from_file(struct selector *selector, const struct selector *fresh);

/* Stops following whichever of its names the link has. */
void selector_drop_names(struct selector *selector, const struct link *link);

/* Whether it has that very item. A NULL word stands for any. */
bool selector_has(const struct selector *selector, enum selector_kind kind, const char *word);

/* Whether a pattern of that kind matches the name. */
bool selector_matches(const struct selector *selector, enum selector_kind kind, const char *name);

/* For the patterns of a command that is about all links unless it is given some. */
static inline bool selector_admits(const struct selector *patterns, const char *name)
{
	return !patterns->count || selector_matches(patterns, SELECT_PATTERN, name);
}

/* Whether it could ever select a link. */
bool selector_is_open(const struct selector *selector);

/* Whether it has an item that narrows it. */
bool selector_is_narrowed(const struct selector *selector);

/* Whether `newer` names or matches all that `older` does, in the same words or with --all. */
bool selector_replaces(const struct selector *newer, const struct selector *older);

/* Both return an item for each of the inventory's links, for free(). */
enum selected *selector_apply(const struct selector *selector, const struct inventory *inventory);
bool *selector_exceptions(const struct selector *selector, const struct inventory *inventory);

/* As on a command line, but without what narrows it. */
void selector_describe(const struct selector *selector, struct string *line);

/* Adds that, as in ", only eth*, except eth1". */
void selector_describe_limits(const struct selector *selector, struct string *line);
