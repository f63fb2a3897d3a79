// SPDX-License-Identifier: MIT
#include "config/selector.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/pattern.h"
#include "host/link.h"

void selector_add(struct selector *selector, enum selector_kind kind, const char *word)
{
	selector->items = grow(selector->items, selector->count, sizeof(*selector->items));
	selector->items[selector->count++] = (struct selector_item){kind, duplicate(word), false};
}

void selector_free(struct selector *selector)
{
	for (size_t i = 0; i < selector->count; i++)
		free(selector->items[i].word);
	free(selector->items);
	*selector = (struct selector){0};
}

static void drop_item(struct selector *selector, size_t position)
{
	struct selector_item *item = &selector->items[position];

	free(item->word);
	memmove(item, item + 1, (--selector->count - position) * sizeof(*item));
}

void selector_drop(struct selector *selector, enum selector_kind kind, const char *word)
{
	for (size_t i = selector->count; i-- > 0;)
		if (selector->items[i].kind == kind && strcmp(selector->items[i].word, word) == 0)
			drop_item(selector, i);
}

bool selector_take_from_file(struct selector *selector, const struct selector *fresh)
{
	size_t left = fresh->count;
	bool changed = false;

	for (size_t i = selector->count; i-- > 0;) {
		const struct selector_item *old = &selector->items[i];

		if (!old->from_file)
			continue;
		changed = changed || !left-- || fresh->items[left].kind != old->kind ||
			  strcmp(fresh->items[left].word, old->word) != 0;
		drop_item(selector, i);
	}
	for (size_t i = 0; i < fresh->count; i++) {
		selector_add(selector, fresh->items[i].kind, fresh->items[i].word);
		selector->items[selector->count - 1].from_file = true;
	}
	return changed || left;
}

void selector_drop_names(struct selector *selector, const struct link *link)
{
	struct link named;

	for (size_t i = selector->count; i-- > 0;)
		if (selector->items[i].kind == SELECT_NAME &&
		    link_by_name(&named, selector->items[i].word, IGNORE_ERROR) == 0 &&
		    named.index == link->index)
			drop_item(selector, i);
}

bool selector_matches(const struct selector *selector, enum selector_kind kind, const char *name)
{
	for (size_t i = 0; i < selector->count; i++)
		if (selector->items[i].kind == kind &&
		    pattern_matches(selector->items[i].word, name))
			return true;
	return false;
}

bool selector_has(const struct selector *selector, enum selector_kind kind, const char *word)
{
	for (size_t i = 0; i < selector->count; i++)
		if (selector->items[i].kind == kind &&
		    (!word || strcmp(selector->items[i].word, word) == 0))
			return true;
	return false;
}

bool selector_is_open(const struct selector *selector)
{
	return selector_has(selector, SELECT_ALL, NULL) ||
	       selector_has(selector, SELECT_PATTERN, NULL) ||
	       selector_has(selector, SELECT_NAME, NULL);
}

static bool takes_only_some(const struct selector *selector)
{
	return selector_has(selector, SELECT_ONLY, NULL) &&
	       !selector_has(selector, SELECT_ONLY, "*");
}

bool selector_is_narrowed(const struct selector *selector)
{
	return selector_has(selector, SELECT_EXCEPT, NULL) || takes_only_some(selector);
}

bool selector_replaces(const struct selector *newer, const struct selector *older)
{
	/* What --all leaves out may be meant for the older one. */
	bool takes_all = selector_has(newer, SELECT_ALL, NULL) && !selector_is_narrowed(newer);

	for (size_t i = 0; i < older->count; i++) {
		const struct selector_item *item = &older->items[i];

		if (!selector_item_narrows(item) && !selector_has(newer, item->kind, item->word) &&
		    !(takes_all && item->kind == SELECT_PATTERN))
			return false;
	}
	return selector_is_open(older);
}

static bool *mark(const struct selector *selector, enum selector_kind kind,
		  const struct inventory *inventory)
{
	bool *marks = allocate(inventory->link_count, sizeof(*marks));

	for (size_t i = 0; i < selector->count; i++)
		if (selector->items[i].kind == kind)
			link_mark_matches(inventory, selector->items[i].word, marks);
	return marks;
}

bool *selector_exceptions(const struct selector *selector, const struct inventory *inventory)
{
	return mark(selector, SELECT_EXCEPT, inventory);
}

enum selected *selector_apply(const struct selector *selector, const struct inventory *inventory)
{
	enum selected *result = allocate(inventory->link_count, sizeof(*result));
	bool *matched = mark(selector, SELECT_PATTERN, inventory);
	bool *named = mark(selector, SELECT_NAME, inventory);
	bool *excepted = selector_exceptions(selector, inventory);
	bool *listed = mark(selector, SELECT_ONLY, inventory);
	bool all = selector_has(selector, SELECT_ALL, NULL), some = takes_only_some(selector);

	for (size_t i = 0; i < inventory->link_count; i++) {
		const struct link *link = &inventory->links[i];
		bool in_all = link->loopback ? selector_has(selector, SELECT_ONLY, link->name)
					     : listed[i] || !some;

		if (excepted[i])
			continue;
		if (named[i])
			result[i] = SELECTED_BY_NAME;
		else if ((matched[i] || (all && in_all)) && !inventory_is_port(inventory, link))
			result[i] = SELECTED_BY_PATTERN;
	}
	free(matched);
	free(named);
	free(listed);
	free(excepted);
	return result;
}

void selector_describe(const struct selector *selector, struct string *line)
{
	line->text[0] = '\0';
	for (size_t i = 0; i < selector->count; i++) {
		const struct selector_item *item = &selector->items[i];

		if (!selector_item_narrows(item))
			string_append(line, " ", "%s",
				      item->kind == SELECT_ALL ? "--all" : item->word);
	}
}

static void append_words(const struct selector *selector, enum selector_kind kind, const char *lead,
			 struct string *line)
{
	for (size_t i = 0; i < selector->count; i++) {
		if (selector->items[i].kind == kind) {
			string_append(line, lead, "%s", selector->items[i].word);
			lead = " ";
		}
	}
}

void selector_describe_limits(const struct selector *selector, struct string *line)
{
	if (takes_only_some(selector))
		append_words(selector, SELECT_ONLY, ", only ", line);
	append_words(selector, SELECT_EXCEPT, ", except ", line);
}
