// SPDX-License-Identifier: MIT
/* `status` for several links: a heading, a line for each, the warnings, and a total. */
#include <string.h>
#include <sys/param.h>

#include "cli/status.h"

enum {
	COLUMNS = 100,
	MODE_WIDTH = sizeof("generic") - 1,
	LINKS_NAMED_MAX = 10,
};

static struct string escaped(const char *text)
{
	struct string safe;

	text_escape(safe.text, sizeof(safe.text), text, strlen(text));
	return safe;
}

/* Breaks lines between words, and indents all but the first. */
static void print_words(const char *text, int *column)
{
	while (*(text += strspn(text, " "))) {
		int length = (int)strcspn(text, " ");

		if (*column + 1 + length > COLUMNS)
			*column = printf("\n ") - 1;
		*column += printf(" %.*s", length, text);
		text += length;
	}
}

static void print_paragraph(const char *label, const char *text)
{
	int length = (int)strcspn(text, " "), column;

	status_print_label("", label);
	column = (int)strlen(label) + 2 + printf("%.*s", length, text);
	print_words(text + length, &column);
	putchar('\n');
}

static const char *field(const struct status_row *row, const char *key)
{
	return json_string_value(json_object_get(row->status.json, key));
}

static void print_heading(const struct host_status *host)
{
	struct messages named = {0}, files = {0};
	struct reload_result reload = host->reload;
	struct string selected = host->sets.selected, paths = {""};

	for (const struct status_row *row = host->rows; row < host->rows + host->count; row++) {
		if (row->named)
			messages_add(&named, 0, row->link.name, "");
		if (json_object_get(row->status.json, "config"))
			messages_add(&files, 0, NULL, field(row, "config") ?: "none");
	}
	if (named.count)
		string_append(&selected, "; ", "%s",
			      message_links(named.items, LINKS_NAMED_MAX).text);
	for (size_t i = 0; i < files.count; i++)
		string_append(&paths, ", ", "%s", files.items[i].text);
	reload_keep_worse(&reload, &host->sets.reload);

	print_paragraph("selected", selected.text[0] ? escaped(selected.text).text : "not known");
	print_paragraph("config", paths.text[0] ? paths.text : "not known");
	print_paragraph(
		"last reload",
		!reload.time && host->has_old_release
			? "not known"
			: status_describe_reload((time_t)reload.time, reload.error[0]).text);
	messages_free(&named);
	messages_free(&files);
}

/* As many whole ones as fit. If the first does not, it is cut. */
static struct string fit_names(const json_t *names, size_t room)
{
	size_t count = json_array_size(names), shown = 0;
	struct string list = {"-"}, all = {""}, next;

	while (shown < count) {
		string_append(&all, ", ", "%s", json_string_value(json_array_get(names, shown++)));
		next = all;
		if (shown < count)
			string_append(&next, " ", "(+%zu)", count - shown);
		if (strlen(next.text) > room)
			break;
		list = next;
	}
	if (shown == 1 && strlen(next.text) > room) {
		text_escape(list.text, MAX(room, sizeof("...")) - strlen(".."), all.text,
			    strlen(all.text));
		string_append(&list, "", "...");
	}
	return list;
}

struct widths {
	int link, health, answered;
};

static struct string answered(const struct status_row *row)
{
	struct string text = {"-"};

	if (row->counted)
		string_set(&text, "%llu", (unsigned long long)row->answered);
	return text;
}

/* Returns the room that is left. */
static size_t print_cells(const struct widths *widths, const char *link, const char *health,
			  const char *mode, const char *count)
{
	int used = printf("%-*s  %-*s  %-*.*s  %*s  ", widths->link, link, widths->health, health,
			  MODE_WIDTH, MODE_WIDTH, mode, widths->answered, count);

	return (size_t)MAX(COLUMNS - used, 0);
}

static void print_table(const struct host_status *host)
{
	struct widths widths = {strlen("LINK"), strlen("HEALTH"), strlen("ANSWERED")};
	const struct status_row *end = host->rows + host->count;

	for (const struct status_row *row = host->rows; row < end; row++) {
		widths.link = MAX(widths.link, (int)strlen(row->link.name));
		widths.health = MAX(widths.health, (int)strlen(health_names[row->status.health]));
		widths.answered = MAX(widths.answered, (int)strlen(answered(row).text));
	}
	print_cells(&widths, "LINK", "HEALTH", "MODE", "ANSWERED");
	puts("NAMES");
	for (const struct status_row *row = host->rows; row < end; row++) {
		size_t room = print_cells(&widths, escaped(row->link.name).text,
					  health_names[row->status.health],
					  field(row, "mode") ?: "-", answered(row).text);

		puts(fit_names(json_object_get(row->status.json, "names"), room).text);
	}
}

static void print_warnings(const struct host_status *host)
{
	struct messages warnings = {0};

	for (const struct status_row *row = host->rows; row < host->rows + host->count; row++) {
		const json_t *texts = json_object_get(row->status.json, "warnings");

		for (size_t i = 0; i < json_array_size(texts); i++)
			messages_add(&warnings, 0, escaped(row->link.name).text,
				     json_string_value(json_array_get(texts, i)));
	}
	for (size_t i = 0; i < warnings.count; i++) {
		const struct message *warning = &warnings.items[i];
		int column;

		print_paragraph("warning", warning->text);
		column = printf("  on");
		for (size_t j = 0; j < warning->link_count; j++) {
			struct string word;

			string_set(&word, "%s%s", warning->links[j],
				   j + 1 < warning->link_count ? "," : "");
			print_words(word.text, &column);
		}
		putchar('\n');
	}
	messages_free(&warnings);
}

static void print_total(const struct host_status *host)
{
	unsigned long long sum = 0;
	struct string healths = {""};
	bool counted = true;

	for (const struct status_row *row = host->rows; row < host->rows + host->count; row++) {
		sum += row->answered;
		counted &= row->counted || !row->status.json;
	}
	for (enum link_health health = 0; health < HEALTH_COUNT; health++)
		if (host->by_health[health])
			string_append(&healths, ", ", "%zu %s", host->by_health[health],
				      health_names[health]);
	status_print_label("", "total");
	printf("%zu links (%s), %s%llu answered\n", host->count, healths.text,
	       counted ? "" : "at least ", sum);
}

void status_print_summary(const struct host_status *host)
{
	print_heading(host);
	putchar('\n');
	print_table(host);
	putchar('\n');
	print_warnings(host);
	print_total(host);
}
