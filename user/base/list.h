/* SPDX-License-Identifier: MIT */
/* Linked lists inside their items, under the names of queue(3), which musl lacks. */
#pragma once

#include <stddef.h>

/* Both start zeroed. `from` is the pointer that leads to an item: the head's, or another item's. */
#define LIST_HEAD(tag, type)        \
	struct tag {                \
		struct type *first; \
	}
#define LIST_ENTRY(type)            \
	struct {                    \
		struct type *next;  \
		struct type **from; \
	}

#define LIST_FIRST(head) ((head)->first)
#define LIST_NEXT(item, entry) ((item)->entry.next)
#define LIST_EMPTY(head) (!LIST_FIRST(head))
#define LIST_FOREACH(item, head, entry) \
	for ((item) = LIST_FIRST(head); (item); (item) = LIST_NEXT(item, entry))

#define LIST_INSERT_AT(place, item, entry)                                    \
	do {                                                                  \
		(item)->entry.from = (place);                                 \
		(item)->entry.next = *(item)->entry.from;                     \
		if ((item)->entry.next)                                       \
			(item)->entry.next->entry.from = &(item)->entry.next; \
		*(item)->entry.from = (item);                                 \
	} while (0)

#define LIST_INSERT_HEAD(head, item, entry) LIST_INSERT_AT(&LIST_FIRST(head), item, entry)

/* It walks the list. */
#define LIST_INSERT_TAIL(head, item, entry)                      \
	do {                                                     \
		__auto_type list_end = &LIST_FIRST(head);        \
                                                                 \
		while (*list_end)                                \
			list_end = &LIST_NEXT(*list_end, entry); \
		LIST_INSERT_AT(list_end, item, entry);           \
	} while (0)

#define LIST_REMOVE(item, entry)                                             \
	do {                                                                 \
		if ((item)->entry.next)                                      \
			(item)->entry.next->entry.from = (item)->entry.from; \
		*(item)->entry.from = (item)->entry.next;                    \
	} while (0)
