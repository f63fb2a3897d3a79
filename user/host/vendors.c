// SPDX-License-Identifier: MIT
#include "host/vendors.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/lines.h"
#include "base/memory.h"
#include "base/text.h"

/* The holder of each block that is shared out in longer prefixes. */
#define REGISTRAR "IEEE Registration Authority"
#define HEX_DIGITS "0123456789ABCDEF"

enum {
	DIGITS_MIN = 6,
	DIGITS_MAX = 9,
	DIGIT_BITS = 4,
};

static uint64_t first_digits(const uint8_t mac[ETH_ALEN], size_t digits)
{
	uint64_t number = 0;

	for (size_t i = 0; i < ETH_ALEN; i++)
		number = number << CHAR_BIT | mac[i];
	return number >> (ETH_ALEN * CHAR_BIT - digits * DIGIT_BITS);
}

/* Cuts a CSV field off at its end. Within quotes, a comma is text and a quote is doubled. */
static char *unquote(char *field)
{
	char *out = field;
	bool quoted = false;

	for (const char *in = field; *in && (quoted || *in != ','); in++) {
		if (*in != '"' || (quoted && in[1] == '"' && in++))
			*out++ = *in;
		else
			quoted = !quoted;
	}
	*out = '\0';
	return lines_trim(field);
}

static bool is_wanted(const struct vendor *vendor)
{
	return mac_is_unicast(vendor->mac) && !mac_is_local(vendor->mac);
}

static void add_entry(struct vendor_search *search, uint64_t prefix, size_t digits,
		      const char *name)
{
	search->entries++;
	for (struct vendor *vendor = search->vendors; vendor < search->vendors + search->count;
	     vendor++) {
		if (digits <= vendor->digits || first_digits(vendor->mac, digits) != prefix ||
		    !is_wanted(vendor))
			continue;
		vendor->digits = (unsigned int)digits;
		text_escape(vendor->text, sizeof(vendor->text), name,
			    strcasecmp(name, REGISTRAR) ? strlen(name) : 0);
	}
}

/* The fields that follow the registry's: PREFIX,NAME,ADDRESS. */
static void match_csv(struct vendor_search *search, char *fields)
{
	size_t digits = strspn(fields, HEX_DIGITS);

	if (digits >= DIGITS_MIN && digits <= DIGITS_MAX && fields[digits] == ',')
		add_entry(search, strtoull(fields, NULL, 16), digits, unquote(&fields[digits + 1]));
}

/* What follows `mark` if only blanks come before that, or else NULL. */
static char *after(char *text, const char *mark)
{
	text += strspn(text, LINES_BLANKS);
	return strncmp(text, mark, strlen(mark)) ? NULL : lines_trim(text + strlen(mark));
}

/*
 * An entry starts with "00-50-C2 (hex) NAME". Then comes "0050C2 (base 16) NAME", or for a part of
 * that block "7D5000-7D5FFF (base 16) NAME".
 */
static void match_text(struct vendor_search *search, char *line)
{
	size_t length = strspn(line, HEX_DIGITS "-"), shared = 0;
	const char *name = after(line + length, "(base 16)");
	uint64_t number = strtoull(line, NULL, 16);

	if (length == strlen("00-50-C2") && after(line + length, "(hex)"))
		search->block = strtoull(
			(char[]){line[0], line[1], line[3], line[4], line[6], line[7], '\0'}, NULL,
			16);
	if (!name || strspn(line, HEX_DIGITS) != DIGITS_MIN)
		return;
	if (length == DIGITS_MIN)
		add_entry(search, number, DIGITS_MIN, name);
	if (length != strlen("7D5000-7D5FFF"))
		return;
	while (DIGITS_MIN + shared < DIGITS_MAX && line[shared] == line[DIGITS_MIN + 1 + shared])
		shared++;
	number |= search->block << DIGITS_MIN * DIGIT_BITS;
	add_entry(search, number >> (DIGITS_MIN - shared) * DIGIT_BITS, DIGITS_MIN + shared, name);
}

void vendors_match(struct vendor_search *search, char *line)
{
	char *comma = strchr(line, ',');

	if (comma && (after(line, "MA-") || after(line, "IAB,")))
		match_csv(search, comma + 1);
	else
		match_text(search, line);
}

static int match_line(void *search, char *line, struct error *error)
{
	(void)error;
	vendors_match(search, line);
	return 0;
}

/* Nothing is taken from a list that turns out to be damaged. */
static void read_list(struct vendor *vendors, size_t count, const char *path, struct notes *notes)
{
	size_t size = count * sizeof(*vendors);
	struct vendor_search search = {memcpy(allocate(size, 1), vendors, size), .count = count};
	struct error error;

	if (lines_read(path, match_line, &search, &error) ||
	    (!search.entries && fail(&error, "%s has no entry in the IEEE's format", path))) {
		error_prefix(&error, "vendors may be missing");
		notes_add(notes, error.text);
	} else {
		memcpy(vendors, search.vendors, size);
	}
	free(search.vendors);
}

static bool any_is_unknown(const struct vendor *vendors, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (is_wanted(&vendors[i]) && !vendors[i].text[0])
			return true;
	return false;
}

void vendors_find(struct vendor *vendors, size_t count, struct notes *notes)
{
	static const char *const lists[] = {"oui", "mam", "oui36", "iab"};
	/* update-ieee-data writes newer lists to the first. */
	static const struct {
		const char *directory, *format;
	} places[] = {{"/var/lib/ieee-data", "csv"},
		      {"/usr/share/ieee-data", "csv"},
		      {"/usr/share/hwdata", "txt"}};

	for (size_t i = 0; i < ARRAY_SIZE(places) && any_is_unknown(vendors, count); i++) {
		for (size_t j = 0; j < ARRAY_SIZE(lists); j++) {
			char path[PATH_MAX];
			struct stat file;

			snprintf(path, sizeof(path), "%s/%s.%s", places[i].directory, lists[j],
				 places[i].format);
			if (lstat(path, &file) == 0 || (errno != ENOENT && errno != ENOTDIR))
				read_list(vendors, count, path, notes);
		}
	}
}
