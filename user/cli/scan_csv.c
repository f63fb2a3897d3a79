// SPDX-License-Identifier: MIT
/* The result of `scan` for a spreadsheet, which must not take a name for a formula or a number. */
#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/lines.h"
#include "base/memory.h"
#include "cli/scan.h"

/* Whether these letters can be all that a number, a date or a time has, as in 1e5 or SEPT2. */
static bool suit_a_number(const char *letters)
{
	static const char *const words[] = {"", "e", "t", "a", "p", "am", "pm"};
	static const char *const months[] = {"january",   "february", "march",    "april",
					     "may",       "june",     "july",     "august",
					     "september", "october",  "november", "december"};
	size_t length = strlen(letters);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		if (strcasecmp(letters, words[i]) == 0)
			return true;
	for (size_t i = 0; length >= strlen("jan") && i < ARRAY_SIZE(months); i++)
		if (strncasecmp(letters, months[i], length) == 0)
			return true;
	return false;
}

static bool reads_as_text(const char *text)
{
	char letters[NAME_TEXT_SIZE];
	size_t count = 0;

	if (ispunct((uint8_t)*text) || *text == ' ' || !strcasecmp(text, "true") ||
	    !strcasecmp(text, "false"))
		return *text == '\\' || *text == '_';
	for (const char *at = text; *at && count < sizeof(letters) - 1; at++)
		if (!isdigit((uint8_t)*at) && !ispunct((uint8_t)*at))
			letters[count++] = *at;
	letters[count] = '\0';
	return !strpbrk(text, "0123456789") || !suit_a_number(letters);
}

/* Where the list separator is a semicolon, one within quotes would still start a cell. */
static void print_text(const char *text)
{
	if (!*text)
		return;
	fputs(reads_as_text(text) ? "\"" : "\"'", stdout);
	for (; *text; text++) {
		if (*text == ';')
			fputs("\\x3b", stdout);
		else if (*text == '"')
			fputs("\"\"", stdout);
		else
			putchar(*text);
	}
	putchar('"');
}

static const char *name_text(const struct scan_node *node, char text[NAME_TEXT_SIZE])
{
	return node->name_count ? name_format(&node->names->name, NAME_AS_WORD, text) : "";
}

static void print_addresses(const struct scan_node *node, int family)
{
	char text[ADDRESS_TEXT_SIZE];
	size_t count = 0;

	putchar(',');
	for (size_t i = 0; i < node->address_count; i++)
		if (node->addresses[i].address.family == family)
			printf(count++ ? " %s" : "%s",
			       address_format(&node->addresses[i].address, text));
}

static void print_node(const struct scan_node *node)
{
	char text[NAME_TEXT_SIZE];

	print_text(node->link);
	putchar(',');
	print_text(name_text(node, text));
	print_addresses(node, AF_INET6);
	print_addresses(node, AF_INET);
}

static void print_conflicts(const struct scan_node *node)
{
	struct string list = {""};

	for (size_t i = 0; i < json_array_size(node->conflicts); i++) {
		const json_t *conflict = json_array_get(node->conflicts, i);

		string_append(&list, ", ", "%s %s",
			      json_string_value(json_object_get(conflict, "type")),
			      json_string_value(json_object_get(conflict, "value")));
	}
	print_text(list.text);
}

static void print_line(const struct scan_output *output, size_t position)
{
	const struct scan_line *line = &output->lines->list[position];
	const struct scan_node *node = line->node;
	char text[sizeof("2000-01-01 00:00:00")], mac[MAC_TEXT_SIZE];
	struct tm local;

	print_node(node);
	printf(",%s,%s,", mac_is_unicast(node->mac) ? mac_format(node->mac, mac) : "",
	       node->name_count ? node->names->source->key : "");
	print_text(output->vendors[position].text);
	if (output->shows_changes) {
		strftime(text, sizeof(text), "%F %T", localtime_r(&output->time, &local));
		printf(",%s,%s,", node_events[line->event], text);
		print_node(line->previous ? line->previous : &(struct scan_node){0});
	} else {
		printf(",%s,", node->present ? "yes" : "no");
		print_conflicts(node);
	}
	putchar('\n');
}

static bool needs_utf8(const struct scan_output *output)
{
	char text[NAME_TEXT_SIZE];

	for (size_t i = 0; i < output->lines->count; i++) {
		const struct scan_line *line = &output->lines->list[i];

		if (!text_is_ascii(name_text(line->node, text)) ||
		    !text_is_ascii(output->vendors[i].text) ||
		    (line->previous && !text_is_ascii(name_text(line->previous, text))))
			return true;
	}
	return false;
}

void print_scan_csv(const struct scan_output *output)
{
	/* Excel sees UTF-8 only by the mark, and most scripts would rather have none. */
	if (!output->has_begun)
		printf("%sinterface,name,ipv6_addresses,ipv4_addresses,mac,name_source,vendor,%s\n",
		       needs_utf8(output) ? UTF8_MARK : "",
		       output->shows_changes
			       ? "event,time,previous_interface,previous_name,previous_ipv6_addresses,"
				 "previous_ipv4_addresses"
			       : "present,conflicts");
	for (size_t i = 0; i < output->lines->count; i++)
		print_line(output, i);
}
