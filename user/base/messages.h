/* SPDX-License-Identifier: MIT */
/* Messages about links, each kept once with all the links that it concerns. */
#pragma once

#include "base/log.h"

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

/* Logs a message behind a link's name, which may be NULL. */
void log_link(int priority, const char *link, const char *format, ...) PRINTF_LIKE(3, 4);

/*
 * Holds back what log_link() gets, until log_flush() says each message once with its links. That
 * also ends the holding. Any other error brings them out first, since a process may end after it.
 */
void log_hold(void);
void log_flush(void);
