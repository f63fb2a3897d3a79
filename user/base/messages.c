// SPDX-License-Identifier: MIT
#include "base/messages.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

#define AROUND_A_WORD " \n',;:()"

enum {
	LINKS_NAMED_MAX = 10,
	TEXT_SIZE = 2 * STRING_SIZE,
};

static bool holding;
static struct messages held;

static struct string without_name(const char *text, const char *name)
{
	struct string form = {""};

	while (*text) {
		size_t word = strcspn(text, AROUND_A_WORD), length = word ? word : 1;

		if (name && strlen(name) == word && strncmp(text, name, word) == 0)
			string_append(&form, "", "IFACE");
		else
			string_append(&form, "", "%.*s", (int)length, text);
		text += length;
	}
	return form;
}

static void add_link(struct message *message, const char *link)
{
	for (size_t i = 0; i < message->link_count; i++)
		if (strcmp(message->links[i], link) == 0)
			return;
	message->links = grow(message->links, message->link_count, sizeof(*message->links));
	message->links[message->link_count++] = duplicate(link);
}

/* A name in a text that several links share is not each one's own, so it must stay. */
static bool takes(struct message *message, const char *text, const char *form)
{
	char *named;

	if (strcmp(message->text, text) == 0 || strcmp(message->text, form) == 0)
		return true;
	if (message->link_count != 1 || strcmp(message->form, form) != 0)
		return false;
	named = message->text;
	message->text = duplicate(form);
	free(named);
	return true;
}

void messages_add(struct messages *messages, int priority, const char *link, const char *text)
{
	struct string form = without_name(text, link);
	size_t at = 0;

	while (at < messages->count && (messages->items[at].priority != priority ||
					!takes(&messages->items[at], text, form.text)))
		at++;
	if (at == messages->count) {
		struct message new = {priority, duplicate(text), .form = duplicate(form.text)};

		messages->items = grow(messages->items, messages->count, sizeof(new));
		messages->items[messages->count++] = new;
	}
	if (link)
		add_link(&messages->items[at], link);
}

void messages_free(struct messages *messages)
{
	for (size_t i = 0; i < messages->count; i++) {
		struct message *message = &messages->items[i];

		while (message->link_count)
			free(message->links[--message->link_count]);
		free(message->links);
		free(message->text);
		free(message->form);
	}
	free(messages->items);
	*messages = (struct messages){0};
}

struct string message_links(const struct message *message, size_t most)
{
	struct string list = {""};

	for (size_t i = 0; i < message->link_count && i < most; i++)
		string_append(&list, ", ", "%s", message->links[i]);
	if (message->link_count > most)
		string_append(&list, " ", "and %zu more", message->link_count - most);
	return list;
}

static void say(int priority, const char *links, const char *text)
{
	log_message(priority, "%s%s%s", links, *links ? ": " : "", text);
}

/* They are taken out first, since an error among them leads here again. */
static void say_held(void)
{
	struct messages due = held;

	held = (struct messages){0};
	for (size_t i = 0; i < due.count; i++)
		say(due.items[i].priority, message_links(&due.items[i], LINKS_NAMED_MAX).text,
		    due.items[i].text);
	messages_free(&due);
}

void log_hold(void)
{
	holding = true;
	log_before_error(say_held);
}

void log_flush(void)
{
	say_held();
	holding = false;
}

void log_link(int priority, const char *link, const char *format, ...)
{
	char text[TEXT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (holding)
		messages_add(&held, priority, link, text);
	else
		say(priority, link ? link : "", text);
}
