// SPDX-License-Identifier: MIT
/* The result of `scan`, for people: one line for each node, so that grep finds all of it. */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <wchar.h>

#include "cli/query_shared.h"

enum column {
	COLUMN_NAME,
	COLUMN_ADDRESS,
	COLUMN_MAC,
	COLUMN_IPV6,
	COLUMN_IPV4,
	COLUMN_COUNT,
};

enum {
	COLUMN_GAP = 2,
	/* More would push every other line off the screen. `query` and --json show them all. */
	CELL_ADDRESSES_MAX = 3,
};

struct row {
	char cells[COLUMN_COUNT][NAME_TEXT_SIZE];
};

static const struct row headings = {{"NAME", "LINK-LOCAL", "MAC", "IPV6", "IPV4"}};

/* No name looks like these, since spaces in names are escaped. */
static const char *const namelessness[PEER_STATUS_COUNT] = {
	[PEER_ANSWERED] = "(no name)",      [PEER_REFUSED] = "(query refused)",
	[PEER_UNHELPFUL] = "(no name)",     [PEER_ECHO_ONLY] = "(no NI)",
	[PEER_UNREACHABLE] = "(no answer)", [PEER_SILENT] = "(no answer)",
};

static void append(char *cell, const char *text)
{
	size_t used = strlen(cell);

	snprintf(cell + used, NAME_TEXT_SIZE - used, "%s%s", used ? "," : "", text);
}

/* Lists the addresses but the node's own, which has been written already. */
static void list_addresses(char *cell, const struct peer *peer, enum question question)
{
	const struct answer *answer = &peer->answers[question];
	char text[ADDRESS_TEXT_SIZE];
	size_t count = 0;

	if (answer->status != ANSWER_GIVEN)
		return;
	for (size_t i = 0; i < answer->address_count; i++) {
		const struct address *address = &answer->addresses[i].address;

		if (!address_equal(address, &peer->at.address) && count++ < CELL_ADDRESSES_MAX)
			append(cell, address_format(address, text));
	}
	if (answer->truncated) {
		append(cell, "+more");
	} else if (count > CELL_ADDRESSES_MAX) {
		snprintf(text, sizeof(text), "+%zu", count - CELL_ADDRESSES_MAX);
		append(cell, text);
	}
}

static void fill_row(struct row *row, const struct peer *peer, const struct plan *plan)
{
	const struct name *name = peer_name(peer, QUESTION_NAME);
	bool link_local = address_is_link_local(&peer->at.address);
	char mac[MAC_TEXT_SIZE];

	*row = (struct row){0};
	if (name)
		name_format(name, NAME_AS_WORD, row->cells[COLUMN_NAME]);
	else
		append(row->cells[COLUMN_NAME], namelessness[peer_status(peer, plan)]);
	address_format(&peer->at.address, row->cells[link_local ? COLUMN_ADDRESS : COLUMN_IPV6]);
	if (mac_text(peer, mac))
		append(row->cells[COLUMN_MAC], mac);
	list_addresses(row->cells[COLUMN_IPV6], peer, QUESTION_IPV6);
	list_addresses(row->cells[COLUMN_IPV4], peer, QUESTION_IPV4);
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		if (!row->cells[i][0])
			append(row->cells[i], "-");
}

/* In terminal cells where the locale can tell, and otherwise in bytes. */
static int text_width(const char *text)
{
	wchar_t wide[NAME_TEXT_SIZE];
	size_t length = mbstowcs(wide, text, NAME_TEXT_SIZE);
	int width = length == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)strlen(text) : width;
}

static void widen(int widths[COLUMN_COUNT], const struct row *row)
{
	for (size_t i = 0; i < COLUMN_COUNT; i++) {
		int width = text_width(row->cells[i]);

		widths[i] = MAX(widths[i], width);
	}
}

static void print_row(const int widths[COLUMN_COUNT], const struct row *row)
{
	for (size_t i = 0; i < COLUMN_COUNT - 1; i++)
		printf("%s%*s", row->cells[i], widths[i] - text_width(row->cells[i]) + COLUMN_GAP,
		       "");
	puts(row->cells[COLUMN_COUNT - 1]);
}

void print_node_table(const struct peers *peers, const struct plan *plan)
{
	int widths[COLUMN_COUNT] = {0};
	struct row row;

	if (!peers->count)
		return;
	/* Names are printed as UTF-8, whatever the user's locale. */
	setlocale(LC_CTYPE, "C.UTF-8");
	widen(widths, &headings);
	for (size_t i = 0; i < peers->count; i++) {
		fill_row(&row, &peers->list[i], plan);
		widen(widths, &row);
	}
	print_row(widths, &headings);
	for (size_t i = 0; i < peers->count; i++) {
		fill_row(&row, &peers->list[i], plan);
		print_row(widths, &row);
	}
}
