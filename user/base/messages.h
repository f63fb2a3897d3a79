/* SPDX-License-Identifier: MIT */
/* Messages about links, each kept once with all the links that it concerns. */
#pragma once

#include "base/text.h"

struct message {
	int priority;
	char *text;
	char **links;
	size_t link_count;
	char *form; /* the text with IFACE in place of the first link's name */
};

/* Starts zeroed. They keep the order in which they first came. */
struct messages {
	struct message *items;
	size_t count;
};

/*
 * `link` may be NULL. Texts that differ only in naming their own link are one message, which then
 * says IFACE.
 */
void messages_add(struct messages *messages, int priority, const char *link, const char *text);
void messages_free(struct messages *messages);

/* "a, b, c", or past `most` of them, "a, b and 7 more". */
struct string message_links(const struct message *message, size_t most);
