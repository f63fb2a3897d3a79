// SPDX-License-Identifier: MIT
/* The result of `scan` as a table: a line for each node, or several on a narrow terminal. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <uniwidth.h>

#include "cli/scan.h"

#define LOCAL_MAC "(local)"
#define NOTHING "-"

enum column {
	COLUMN_TIME,
	COLUMN_CHANGE,
	COLUMN_LINK,
	COLUMN_NAME,
	COLUMN_ADDRESS,
	COLUMN_MAC,
	COLUMN_IPV6,
	COLUMN_IPV4,
	COLUMN_VIA,
	COLUMN_WAS,
	COLUMN_VENDOR,
	COLUMN_COUNT,
};

enum {
	COLUMN_GAP = 2,
	/* More would push every other line off the screen. `query` and --json show them all. */
	CELL_ADDRESSES_MAX = 3,
	PIPE_WIDTH = 120,
	TERMINAL_WIDTH_MIN = 80,
	VENDOR_WIDTH_MIN = sizeof(LOCAL_MAC) - 1,
	VENDOR_WIDTH_USEFUL = 16,
	MAC_WIDTH = MAC_TEXT_SIZE - 1,
	STACK_MAX = 16,
};

struct table_line {
	char cells[COLUMN_COUNT][NAME_TEXT_SIZE];
};

/* One column of a node's lines, on a narrow terminal. */
struct cell_stack {
	char items[STACK_MAX][sizeof("  was ") + NAME_TEXT_SIZE];
	size_t count;
};

static const struct table_line headings = {{"TIME", "CHANGE", "IFACE", "NAME", "LINK-LOCAL", "MAC",
					    "IPV6", "IPV4", "VIA", "WAS", "VENDOR"}};

/* No name looks like these, since a name's first bracket is escaped. */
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

static void end_addresses(const struct address_cell *cell, bool truncated)
{
	char text[ADDRESS_TEXT_SIZE];

	snprintf(text, sizeof(text), "+%zu", cell->count - cell->room);
	if (truncated || cell->count > cell->room)
		append(cell->text, truncated ? "+more" : text);
}

static void fill_addresses(struct table_line *line, const struct scan_node *node, size_t room)
{
	struct address_cell ipv6 = {line->cells[COLUMN_IPV6], room, 0};
	struct address_cell ipv4 = {line->cells[COLUMN_IPV4], room, 0};
	const struct peer *peer = node->row ? &node->row->peer : &(struct peer){0};

	for (size_t i = 0; i < node->address_count; i++) {
		const struct node_address *each = &node->addresses[i];
		const struct address *address = &each->address;

		if (IN6_IS_ADDR_LINKLOCAL(&address->in6) && each->seen &&
		    !*line->cells[COLUMN_ADDRESS])
			address_format(address, line->cells[COLUMN_ADDRESS]);
		else
			add_address(address->family == AF_INET ? &ipv4 : &ipv6, address);
	}
	end_addresses(&ipv6, peer_addresses(peer, AF_INET6)->truncated);
	end_addresses(&ipv4, peer_addresses(peer, AF_INET)->truncated);
}

static const char *why_nameless(const struct scan_node *node)
{
	const struct scan_row *row = node->row;

	if (!row)
		return no_name_markers[PEER_ANSWERED];
	if (row->present && !row->peer.replied)
		return row->peer.at.address.family == AF_INET ? "(IPv4 only)"
							      : no_name_markers[PEER_ECHO_ONLY];
	return no_name_markers[peer_status(&row->peer, &node->scan->plan)];
}

static void fill_name(char *cell, const struct scan_node *node)
{
	if (node->name_count)
		name_format(&node->names->name, NAME_AS_WORD, cell);
	else
		append(cell, why_nameless(node));
}

static void fill_past(struct address_cell cell, const struct scan_line *change)
{
	const struct scan_node *previous = change->previous;

	if (change->event == NODE_RENAMED) {
		fill_name(cell.text, previous);
		return;
	}
	if (strcmp(previous->link, change->node->link) != 0)
		append(cell.text, previous->link);
	for (size_t i = 0; i < previous->address_count; i++)
		if (node_has_lost(change->node, &previous->addresses[i]))
			add_address(&cell, &previous->addresses[i].address);
	end_addresses(&cell, false);
}

static void fill_line(struct table_line *line, const struct scan_output *output, size_t position,
		      size_t addresses)
{
	const struct scan_line *from = &output->lines->list[position];
	const struct scan_node *node = from->node;
	struct tm local;

	*line = (struct table_line){0};
	strftime(line->cells[COLUMN_TIME], NAME_TEXT_SIZE, "%T",
		 localtime_r(&output->time, &local));
	if (from->event)
		append(line->cells[COLUMN_CHANGE], node_events[from->event]);
	append(line->cells[COLUMN_LINK], node->link);
	fill_name(line->cells[COLUMN_NAME], node);
	if (node->name_count)
		append(line->cells[COLUMN_VIA], node->names->source->label);
	if (mac_is_unicast(node->mac))
		mac_format(node->mac, line->cells[COLUMN_MAC]);
	fill_addresses(line, node, addresses);
	if (from->previous)
		fill_past((struct address_cell){line->cells[COLUMN_WAS], addresses, 0}, from);
	append(line->cells[COLUMN_VENDOR],
	       mac_is_local(node->mac) ? LOCAL_MAC : output->vendors[position].text);
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		if (!line->cells[i][0])
			append(line->cells[i], NOTHING);
}

static bool is_shown(const struct scan_output *output, enum column column)
{
	if (column == COLUMN_CHANGE || column == COLUMN_WAS)
		return output->shows_changes;
	if (column == COLUMN_LINK)
		return output->shows_links;
	return column != COLUMN_TIME || output->is_stream;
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

/* Returns how much of a line comes before the vendor. */
static int measure(int widths[COLUMN_COUNT], const struct scan_output *output, size_t addresses)
{
	struct table_line line;
	int total = 0;

	memset(widths, 0, COLUMN_COUNT * sizeof(*widths));
	widen(widths, &headings);
	for (size_t i = 0; i < output->lines->count; i++) {
		fill_line(&line, output, i, addresses);
		widen(widths, &line);
	}
	for (enum column column = 0; column < COLUMN_VENDOR; column++) {
		widths[column] = is_shown(output, column) ? widths[column] + COLUMN_GAP : 0;
		total += widths[column];
	}
	return total;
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

static void print_cell(const char *text, int width)
{
	printf("%s%*s", text, width - text_width(text), "");
}

static void print_line(const int widths[COLUMN_COUNT], const struct table_line *line)
{
	for (size_t i = 0; i < COLUMN_VENDOR; i++)
		if (widths[i])
			print_cell(line->cells[i], widths[i]);
	puts(line->cells[COLUMN_VENDOR]);
}

/* Adds each item of a cell's list. Neither a name nor an address has a comma. */
static void push(struct cell_stack *stack, const char *word, char *cell)
{
	if (strcmp(cell, NOTHING) == 0)
		return;
	while (cell && stack->count < STACK_MAX)
		snprintf(stack->items[stack->count++], sizeof(*stack->items), "%s%s", word,
			 strsep(&cell, ","));
}

static void fill_stacks(struct cell_stack *names, struct cell_stack *addresses,
			const struct scan_output *output, struct table_line *line)
{
	char(*cells)[NAME_TEXT_SIZE] = line->cells;

	names->count = addresses->count = 0;
	push(names, "", cells[COLUMN_NAME]);
	push(names, "  ", cells[COLUMN_CHANGE]);
	if (output->is_stream)
		push(names, "  at ", cells[COLUMN_TIME]);
	push(names, "  was ", cells[COLUMN_WAS]);
	push(names, "  via ", cells[COLUMN_VIA]);
	if (output->shows_links)
		push(names, "  on ", cells[COLUMN_LINK]);
	push(addresses, "", cells[COLUMN_IPV6]);
	push(addresses, "", cells[COLUMN_ADDRESS]);
	push(addresses, "", cells[COLUMN_IPV4]);
}

static int stack_width(const struct cell_stack *stack, int least)
{
	for (size_t i = 0; i < stack->count; i++)
		least = MAX(least, text_width(stack->items[i]) + COLUMN_GAP);
	return least;
}

static void print_three(const int widths[2], const char *name, const char *address,
			const char *last)
{
	print_cell(name, *address || *last ? widths[0] : text_width(name));
	print_cell(address, *last ? widths[1] : text_width(address));
	puts(last);
}

/* What is too wide for the first column gets a line to itself. */
static void print_stacks(const int widths[2], const struct cell_stack *names,
			 const struct cell_stack *addresses, const struct table_line *line)
{
	const char *last[] = {line->cells[COLUMN_MAC], line->cells[COLUMN_VENDOR]};
	size_t last_count = strcmp(last[1], NOTHING) ? 2 : 1, done = 0;

	for (size_t i = 0; i < names->count || done < MAX(addresses->count, last_count); i++) {
		const char *name = i < names->count ? names->items[i] : "";

		if (text_width(name) + COLUMN_GAP > widths[0]) {
			puts(name);
			continue;
		}
		print_three(widths, name, done < addresses->count ? addresses->items[done] : "",
			    done < last_count ? last[done] : "");
		done++;
	}
}

static void print_narrow(const struct scan_output *output, int width)
{
	int widths[2] = {(int)sizeof("NAME") + 1, (int)sizeof("ADDRESSES") + 1};
	struct cell_stack names, addresses;
	struct table_line line;

	for (size_t i = 0; i < output->lines->count; i++) {
		fill_line(&line, output, i, CELL_ADDRESSES_MAX);
		fill_stacks(&names, &addresses, output, &line);
		widths[0] = stack_width(&names, widths[0]);
		widths[1] = stack_width(&addresses, widths[1]);
	}
	widths[0] = MIN(widths[0], width - widths[1] - MAC_WIDTH);
	print_three(widths, "NAME", "ADDRESSES", "MAC AND VENDOR");
	for (size_t i = 0; i < output->lines->count; i++) {
		fill_line(&line, output, i, CELL_ADDRESSES_MAX);
		shorten(line.cells[COLUMN_VENDOR], width - widths[0] - widths[1]);
		fill_stacks(&names, &addresses, output, &line);
		print_stacks(widths, &names, &addresses, &line);
	}
}

/* 0 unless standard output is one. */
static int terminal_width(void)
{
	struct winsize size = {0};

	if (!isatty(STDOUT_FILENO))
		return 0;
	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	return MAX(size.ws_col, TERMINAL_WIDTH_MIN);
}

/* To fit a line, the vendor is shortened and then addresses are only counted. None is ever cut. */
void print_scan_table(const struct scan_output *output)
{
	int terminal = terminal_width(), width = terminal ? terminal : PIPE_WIDTH;
	size_t addresses = CELL_ADDRESSES_MAX;
	int widths[COLUMN_COUNT], left = width - measure(widths, output, addresses);
	struct table_line line;

	while (left < MIN(widths[COLUMN_VENDOR], VENDOR_WIDTH_MIN) && addresses > 1)
		left = width - measure(widths, output, --addresses);
	if (terminal && left < MIN(widths[COLUMN_VENDOR], VENDOR_WIDTH_MIN)) {
		print_narrow(output, width);
		return;
	}
	/* The line is too long in any case. */
	if (!terminal && left < VENDOR_WIDTH_MIN)
		left = VENDOR_WIDTH_USEFUL;
	print_line(widths, &headings);
	for (size_t i = 0; i < output->lines->count; i++) {
		fill_line(&line, output, i, addresses);
		shorten(line.cells[COLUMN_VENDOR], left);
		print_line(widths, &line);
	}
}
