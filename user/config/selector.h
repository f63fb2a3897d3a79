/* SPDX-License-Identifier: MIT */
/* Which links a supervisor takes by itself, now and as they appear. */
#pragma once

#include "rules/inventory.h"

/* Each stands before its word in a set's run-time file, so the values stay. */
enum selector_kind {
	SELECT_ALL = 'a', /* but lo; its word is empty */
	SELECT_PATTERN = 'p',
	SELECT_NAME = 'n', /* of a link that is followed */
	SELECT_EXCEPT = 'x',
};

/* Starts zeroed. */
struct selector {
	struct selector_item {
		enum selector_kind kind;
		char *word;
	} * items;
	size_t count;
};

/* What a selector makes of one link. */
enum selected {
	NOT_SELECTED,
	SELECTED_BY_PATTERN, /* never a port of another link */
	SELECTED_BY_NAME,
};

void selector_add(struct selector *selector, enum selector_kind kind, const char *word);
void selector_free(struct selector *selector);

void selector_drop(struct selector *selector, enum selector_kind kind, const char *word);

/* Stops following whichever of its names the link has. */
void selector_drop_names(struct selector *selector, const struct link *link);

/* Whether it has that very item. A NULL word stands for any. */
bool selector_has(const struct selector *selector, enum selector_kind kind, const char *word);

/* Whether a pattern of that kind matches the name. */
bool selector_matches(const struct selector *selector, enum selector_kind kind, const char *name);

/* Whether it could ever select a link. */
bool selector_is_open(const struct selector *selector);

/* Whether `newer` names or matches all that `older` does, in the same words or with --all. */
bool selector_replaces(const struct selector *newer, const struct selector *older);

/* Both return an item for each of the inventory's links, for free(). */
enum selected *selector_apply(const struct selector *selector, const struct inventory *inventory);
bool *selector_exceptions(const struct selector *selector, const struct inventory *inventory);

/* As on a command line. */
void selector_describe(const struct selector *selector, struct string *line);
