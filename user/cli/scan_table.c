// SPDX-License-Identifier: MIT
/* The result of `scan`, for people: one line for each node, so that grep finds all of it. */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <wchar.h>

#include "cli/query_shared.h"
#include "cli/scan.h"

#define LOCAL_MAC "(local)"

enum column {
	COLUMN_NAME,
	COLUMN_ADDRESS,
	COLUMN_MAC,
	COLUMN_IPV6,
	COLUMN_IPV4,
	COLUMN_VIA,
	COLUMN_VENDOR,
	COLUMN_COUNT,
};

enum {
	COLUMN_GAP = 2,
	/* More would push every other line off the screen. `query` and --json show them all. */
	CELL_ADDRESSES_MAX = 3,
	LINE_WIDTH = 120,
	VENDOR_WIDTH_MIN = sizeof(LOCAL_MAC) - 1,
	VENDOR_WIDTH_USEFUL = 16,
};

struct row {
	char cells[COLUMN_COUNT][NAME_TEXT_SIZE];
};

static const struct row headings = {{"NAME", "LINK-LOCAL", "MAC", "IPV6", "IPV4", "VIA", "VENDOR"}};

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

struct address_cell {
	char *text;
	size_t room, count;
};

static void add_address(struct address_cell *cell, const struct address *address)
{
	char text[ADDRESS_TEXT_SIZE];

	if (cell->count++ < cell->room)
		append(cell->text, address_format(address, text));
}

/* Those that NI gave and then those that were seen, but for the one that has its own column. */
static void list_addresses(struct address_cell cell, const struct listed_node *node, int family)
{
	const struct answer *answer = peer_addresses(&node->peer, family);
	const struct address *first = &node->peer.at.address;
	char text[ADDRESS_TEXT_SIZE];

	if (first->family == family && !IN6_IS_ADDR_LINKLOCAL(&first->in6) &&
	    (node->peer.wanted || node->own.count))
		add_address(&cell, first);
	for (size_t i = 0; answer->status == ANSWER_GIVEN && i < answer->address_count; i++)
		if (!address_equal(&answer->addresses[i].address, first))
			add_address(&cell, &answer->addresses[i].address);
	for (size_t i = 0; i < node->own.count; i++) {
		const struct address *address = &node->own.list[i]->address;

		if (address->family == family && !address_equal(address, first) &&
		    !answer_has_address(answer, address))
			add_address(&cell, address);
	}
	if (answer->status == ANSWER_GIVEN && answer->truncated) {
		append(cell.text, "+more");
	} else if (cell.count > cell.room) {
		snprintf(text, sizeof(text), "+%zu", cell.count - cell.room);
		append(cell.text, text);
	}
}

static const char *why_nameless(const struct listed_node *node, const struct plan *plan)
{
	if (node->present && !node->peer.replied)
		return node->peer.at.address.family == AF_INET ? "(IPv4 only)"
							       : namelessness[PEER_ECHO_ONLY];
	return namelessness[peer_status(&node->peer, plan)];
}

static void fill_row(struct row *row, const struct scan_result *result, size_t position,
		     size_t addresses)
{
	const struct listed_node *node = &result->listing.nodes[position];
	const struct peer *peer = &node->peer;
	const struct name_protocol *via;
	const struct name *name = listed_name(node, &via);

	*row = (struct row){0};
	if (name) {
		name_format(name, NAME_AS_WORD, row->cells[COLUMN_NAME]);
		append(row->cells[COLUMN_VIA], via ? via->label : "NI");
	} else {
		append(row->cells[COLUMN_NAME], why_nameless(node, result->census->plan));
	}
	if (IN6_IS_ADDR_LINKLOCAL(&peer->at.address.in6))
		address_format(&peer->at.address, row->cells[COLUMN_ADDRESS]);
	mac_text(peer, row->cells[COLUMN_MAC]);
	list_addresses((struct address_cell){row->cells[COLUMN_IPV6], addresses, 0}, node,
		       AF_INET6);
	list_addresses((struct address_cell){row->cells[COLUMN_IPV4], addresses, 0}, node, AF_INET);
	append(row->cells[COLUMN_VENDOR], peer->has_mac && mac_is_local(peer->mac)
						  ? LOCAL_MAC
						  : result->vendors[position].text);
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

/* Returns how much of a line that leaves for the vendor. */
static int measure(int widths[COLUMN_COUNT], const struct scan_result *result, size_t addresses)
{
	int left = LINE_WIDTH;
	struct row row;

	memset(widths, 0, COLUMN_COUNT * sizeof(*widths));
	widen(widths, &headings);
	for (size_t i = 0; i < result->listing.count; i++) {
		fill_row(&row, result, i, addresses);
		widen(widths, &row);
	}
	for (size_t i = 0; i < COLUMN_VENDOR; i++)
		left -= widths[i] + COLUMN_GAP;
	return left;
}

/* Ends it with dots if it is too wide, and never within a character. */
static void shorten(char *text, int width)
{
	size_t length = strlen(text);

	if (text_width(text) <= width)
		return;
	while (length &&
	       (text_width(text) > width - (int)strlen("...") || text[length - 1] == ' ')) {
		while (--length && (text[length] & 0xc0) == 0x80)
			continue;
		text[length] = '\0';
	}
	memcpy(text + length, "...", sizeof("..."));
}

static void print_row(const int widths[COLUMN_COUNT], const struct row *row)
{
	for (size_t i = 0; i < COLUMN_VENDOR; i++)
		printf("%s%*s", row->cells[i], widths[i] - text_width(row->cells[i]) + COLUMN_GAP,
		       "");
	puts(row->cells[COLUMN_VENDOR]);
}

/* To fit a line, the vendor is shortened and then addresses are only counted. None is ever cut. */
void print_scan_table(const struct scan_result *result)
{
	size_t addresses = CELL_ADDRESSES_MAX;
	int widths[COLUMN_COUNT], left;
	struct row row;

	/* Names are printed as UTF-8, whatever the user's locale. */
	setlocale(LC_CTYPE, "C.UTF-8");
	left = measure(widths, result, addresses);
	while (left < MIN(widths[COLUMN_VENDOR], VENDOR_WIDTH_MIN) && addresses > 1)
		left = measure(widths, result, --addresses);
	/* The line is too long in any case. */
	if (left < VENDOR_WIDTH_MIN)
		left = VENDOR_WIDTH_USEFUL;
	print_row(widths, &headings);
	for (size_t i = 0; i < result->listing.count; i++) {
		fill_row(&row, result, i, addresses);
		shorten(row.cells[COLUMN_VENDOR], left);
		print_row(widths, &row);
	}
}
