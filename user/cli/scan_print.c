// SPDX-License-Identifier: MIT
/* The result of `scan`, as JSON or as a table. That has one line for each node, to suit grep. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <uniwidth.h>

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

struct table_line {
	char cells[COLUMN_COUNT][NAME_TEXT_SIZE];
};

static const struct table_line headings = {
	{"NAME", "LINK-LOCAL", "MAC", "IPV6", "IPV4", "VIA", "VENDOR"}};

/* No name looks like these, since spaces in names are escaped. */
static const char *const no_name_markers[PEER_STATUS_COUNT] = {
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
static void list_addresses(struct address_cell cell, const struct scan_row *row, int family)
{
	const struct answer *answer = peer_addresses(&row->peer, family);
	const struct address *first = &row->peer.at.address;
	char text[ADDRESS_TEXT_SIZE];

	if (first->family == family && !IN6_IS_ADDR_LINKLOCAL(&first->in6) &&
	    (row->peer.wanted || row->own.count))
		add_address(&cell, first);
	for (size_t i = 0; answer->status == ANSWER_GIVEN && i < answer->address_count; i++)
		if (!address_equal(&answer->addresses[i].address, first))
			add_address(&cell, &answer->addresses[i].address);
	for (size_t i = 0; i < row->own.count; i++) {
		const struct address *address = &row->own.list[i]->at.address;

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

static const char *why_nameless(const struct scan_row *row, const struct plan *plan)
{
	if (row->present && !row->peer.replied)
		return row->peer.at.address.family == AF_INET ? "(IPv4 only)"
							      : no_name_markers[PEER_ECHO_ONLY];
	return no_name_markers[peer_status(&row->peer, plan)];
}

static void fill_line(struct table_line *line, const struct scan_result *result, size_t position,
		      size_t addresses)
{
	const struct scan_row *row = &result->rows.list[position];
	const struct peer *peer = &row->peer;
	const struct name_source *source;
	const struct name *name = row_name(row, &source);

	*line = (struct table_line){0};
	if (name) {
		name_format(name, NAME_AS_WORD, line->cells[COLUMN_NAME]);
		append(line->cells[COLUMN_VIA], source->label);
	} else {
		append(line->cells[COLUMN_NAME], why_nameless(row, result->scan->querier.plan));
	}
	if (IN6_IS_ADDR_LINKLOCAL(&peer->at.address.in6))
		address_format(&peer->at.address, line->cells[COLUMN_ADDRESS]);
	mac_text(peer, line->cells[COLUMN_MAC]);
	list_addresses((struct address_cell){line->cells[COLUMN_IPV6], addresses, 0}, row,
		       AF_INET6);
	list_addresses((struct address_cell){line->cells[COLUMN_IPV4], addresses, 0}, row, AF_INET);
	append(line->cells[COLUMN_VENDOR], peer->has_mac && mac_is_local(peer->mac)
						   ? LOCAL_MAC
						   : result->vendors[position].text);
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		if (!line->cells[i][0])
			append(line->cells[i], "-");
}

/* In terminal cells. Names are printed as UTF-8, whatever the user's locale. */
static int text_width(const char *text)
{
	return u8_strwidth((const uint8_t *)text, "UTF-8");
}

static void widen(int widths[COLUMN_COUNT], const struct table_line *line)
{
	for (size_t i = 0; i < COLUMN_COUNT; i++) {
		int width = text_width(line->cells[i]);

		widths[i] = MAX(widths[i], width);
	}
}

/* Returns how much of a line that leaves for the vendor. */
static int measure(int widths[COLUMN_COUNT], const struct scan_result *result, size_t addresses)
{
	int left = LINE_WIDTH;
	struct table_line line;

	memset(widths, 0, COLUMN_COUNT * sizeof(*widths));
	widen(widths, &headings);
	for (size_t i = 0; i < result->rows.count; i++) {
		fill_line(&line, result, i, addresses);
		widen(widths, &line);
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

static void print_line(const int widths[COLUMN_COUNT], const struct table_line *line)
{
	for (size_t i = 0; i < COLUMN_VENDOR; i++)
		printf("%s%*s", line->cells[i], widths[i] - text_width(line->cells[i]) + COLUMN_GAP,
		       "");
	puts(line->cells[COLUMN_VENDOR]);
}

/* To fit a line, the vendor is shortened and then addresses are only counted. None is ever cut. */
void print_scan_table(const struct scan_result *result)
{
	size_t addresses = CELL_ADDRESSES_MAX;
	int widths[COLUMN_COUNT], left;
	struct table_line line;

	left = measure(widths, result, addresses);
	while (left < MIN(widths[COLUMN_VENDOR], VENDOR_WIDTH_MIN) && addresses > 1)
		left = measure(widths, result, --addresses);
	/* The line is too long in any case. */
	if (left < VENDOR_WIDTH_MIN)
		left = VENDOR_WIDTH_USEFUL;
	print_line(widths, &headings);
	for (size_t i = 0; i < result->rows.count; i++) {
		fill_line(&line, result, i, addresses);
		shorten(line.cells[COLUMN_VENDOR], left);
		print_line(widths, &line);
	}
}

static json_t *addresses_json(const struct record_list *records, int family)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < records->count; i++)
		if (family == AF_UNSPEC || records->list[i]->at.address.family == family)
			json_array_append_new(addresses,
					      json_address(&records->list[i]->at.address));
	return addresses;
}

static void add_names(json_t *object, const struct scan_row *row)
{
	const struct name_source *source;
	const struct name *name = row_name(row, &source);
	json_t *others = json_object();

	json_object_set_new(object, "name", name ? json_name(name) : json_null());
	json_object_set_new(object, "name_source", json_text(source ? source->key : NULL));
	for (size_t i = 0; name_sources[i]; i++) {
		name = row_name_by(row, name_sources[i]);
		if (name)
			json_object_set_new(others, name_sources[i]->key, json_name(name));
	}
	json_object_set_new(object, "other_names", others);
}

/* NI's fields, and then those of a scan. */
static json_t *row_json(size_t position, const void *context)
{
	const struct scan_result *result = context;
	const struct scan_row *row = &result->rows.list[position];
	const char *vendor = result->vendors[position].text;
	json_t *object = json_node(&row->peer, result->scan->querier.plan);

	add_names(object, row);
	json_object_set_new(object, "present", json_boolean(row->present));
	json_object_set_new(object, "seen_ipv6", addresses_json(&row->own, AF_INET6));
	json_object_set_new(object, "seen_ipv4", addresses_json(&row->own, AF_INET));
	json_object_set_new(object, "unconfirmed", addresses_json(&row->unconfirmed, AF_UNSPEC));
	json_object_set_new(object, "vendor", json_text(vendor[0] ? vendor : NULL));
	json_object_set_new(object, "mac_local",
			    row->peer.has_mac ? json_boolean(mac_is_local(row->peer.mac))
					      : json_null());
	return object;
}

void print_scan_json(const struct scan_result *result)
{
	print_json_nodes(result->rows.count, row_json, result);
}
