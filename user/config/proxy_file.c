// SPDX-License-Identifier: MIT
#include "config/proxy_file.h"

#include <stdlib.h>
#include <string.h>

/* Stock hosts files and block lists have lines that describe no machine on a link. */
static bool is_a_node(const struct address *address)
{
	static const struct address ip6_localnet = {{.s6_addr = {0xfe}}, AF_INET6};
	bool broadcast =
		address->family == AF_INET && address->in6.s6_addr32[3] == INADDR_BROADCAST;

	return !address_is_loopback(address) && !address_is_multicast(address) &&
	       !address_is_unspecified(address) && !broadcast &&
	       !address_equal(address, &ip6_localnet);
}

static int parse_address(struct address *address, const char *text, struct error *error)
{
	if (strpbrk(text, "%/"))
		return fail(error, "write the address without a zone or a prefix length");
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
	const char *word = lines_word(&line);
	struct name names[NAMES_MAX];
	struct address address;
	size_t count = 0;

	if (!word)
		return 0;
	if (parse_address(&address, word, error))
		return -1;
	if (!is_a_node(&address))
		return 0;
	while ((word = lines_word(&line))) {
		if (count == NAMES_MAX)
			return fail(error, "more than the limit of %d names", NAMES_MAX);
		if (parse_name(&names[count++], word, error))
			return -1;
	}
	if (!count)
		return fail(error, "a name must follow the address");
	return proxy_builder_add(builder, &address, names, count, error);
}

int proxy_file_parse(const char *path, const struct text_file *text, struct proxy **proxy,
		     struct error *error)
{
	struct proxy_builder *builder = proxy_builder_new();
	int result = lines_split(path, text, read_entry, builder, error);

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
