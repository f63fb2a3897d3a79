// SPDX-License-Identifier: MIT
#include "config/proxy_file.h"

#include <stdlib.h>
#include <string.h>

#include "config/boilerplate.h"

static int parse_address(struct address *address, const char *text, struct error *error)
{
	if (strchr(text, '/'))
		return fail(error, "write the address without a prefix length");
	if (!address_parse(address, text))
		return fail(error, "the line must start with an IPv6 or IPv4 address");
	if (IN6_IS_ADDR_V4MAPPED(&address->in6))
		address->family = AF_INET;
	return 0;
}

static int parse_name(struct name *name, const char *text, struct error *error)
{
	struct address address;

	if (address_parse(&address, text))
		return fail(error, "give each address a line of its own");
	return name_parse(name, text, error);
}

static int read_entry(void *builder, char *line, struct error *error)
{
	char *zone = lines_word(&line);
	const char *word = strsep(&zone, "%");
	struct name names[NAMES_MAX];
	struct address address;
	size_t count = 0, words = 0;

	if (!word || boilerplate_has_short_form(word) || (zone && boilerplate_has_zone(zone)))
		return 0;
	if (parse_address(&address, word, error))
		return -1;
	if (boilerplate_has_address(&address))
		return 0;
	for (; (word = lines_word(&line)); words++) {
		if (boilerplate_has_name(word))
			continue;
		if (count == NAMES_MAX)
			return fail(error, "more than the limit of %d names", NAMES_MAX);
		if (parse_name(&names[count++], word, error))
			return -1;
	}
	if (!count)
		return words ? 0 : fail(error, "a name must follow the address");
	if (zone)
		return fail(error, "write the address without a zone");
	return proxy_builder_add(builder, &address, names, count, error);
}

int proxy_file_parse(const char *path, const struct text_file *text, struct proxy **proxy,
		     struct error *error)
{
	struct proxy_builder *builder = proxy_builder_new();
	int result = lines_split(path, text, read_entry, builder, NULL, error);

	if (result == 0)
		*proxy = proxy_build(builder);
	proxy_builder_free(builder);
	return result;
}

int proxy_file_read(const char *path, struct proxy **proxy, struct error *error)
{
	struct text_file text;
	int result = lines_load(path, &text, error);

	if (!result)
		result = proxy_file_parse(path, &text, proxy, error);
	free(text.bytes);
	return result;
}
