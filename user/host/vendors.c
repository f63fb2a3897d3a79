// SPDX-License-Identifier: MIT
#include "host/vendors.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/lines.h"
#include "base/memory.h"
#include "base/text.h"

/* The holder of each block that is shared out in longer prefixes. */
#define REGISTRAR "IEEE Registration Authority"

enum {
	DIGITS_MIN = 6,
	DIGITS_MAX = 9,
	DIGIT_BITS = 4,
};

struct vendor_search {
	struct vendor *vendors;
	size_t count;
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

/* A line is REGISTRY,PREFIX,NAME,ADDRESS. Others are the heading, or the rest of an address. */
void vendors_match(struct vendor *vendors, size_t count, char *line)
{
	char *prefix = strchr(line, ',');
	size_t digits = prefix ? strspn(++prefix, "0123456789ABCDEF") : 0;
	const char *name = NULL;
	uint64_t number;

	if (digits < DIGITS_MIN || digits > DIGITS_MAX || prefix[digits] != ',' ||
	    (strncmp(line, "MA-", strlen("MA-")) != 0 &&
	     strncmp(line, "IAB,", strlen("IAB,")) != 0))
		return;
	number = strtoull(prefix, NULL, 16);
	for (struct vendor *vendor = vendors; vendor < vendors + count; vendor++) {
		if (digits <= vendor->digits || first_digits(vendor->mac, digits) != number ||
		    mac_is_local(vendor->mac) || !mac_is_unicast(vendor->mac))
			continue;
		if (!name)
			name = unquote(&prefix[digits + 1]);
		vendor->digits = (unsigned int)digits;
		text_escape(vendor->text, sizeof(vendor->text), name,
			    strcmp(name, REGISTRAR) ? strlen(name) : 0);
	}
}

static int match_line(void *context, char *line, struct error *error)
{
	const struct vendor_search *search = context;

	(void)error;
	vendors_match(search->vendors, search->count, line);
	return 0;
}

/* update-ieee-data writes newer lists to the first directory. */
static bool locate(char path[PATH_MAX], const char *list)
{
	static const char *const directories[] = {"/var/lib/ieee-data", "/usr/share/ieee-data"};

	for (size_t i = 0; i < ARRAY_SIZE(directories); i++) {
		snprintf(path, PATH_MAX, "%s/%s.csv", directories[i], list);
		if (access(path, F_OK) == 0)
			return true;
	}
	return false;
}

int vendors_find(struct vendor *vendors, size_t count, struct error *error)
{
	static const char *const lists[] = {"oui", "mam", "oui36", "iab"};
	struct vendor_search search = {vendors, count};
	char path[PATH_MAX];
	int result = 0;

	for (size_t i = 0; count && i < ARRAY_SIZE(lists); i++)
		if (locate(path, lists[i]) && lines_read(path, match_line, &search, error))
			result = -1;
	return result;
}
