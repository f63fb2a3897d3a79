// SPDX-License-Identifier: MIT
#include "config/proxy_file.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "wire/address.h"
#include "wire/name.h"

/*
 * What systems, container runtimes, clouds and block lists put in a hosts file. It describes no
 * machine on a link, or means another one on every host.
 */

static const char *const prefixes[] = {
	"0.0.0.0/8",       /* block lists */
	"127.0.0.0/8",     /* loopback */
	"::/127",          /* both of those, in IPv6 */
	"224.0.0.0/4",     /* groups */
	"ff00::/8",        /* groups */
	"255.255.255.255", /* macOS's broadcasthost */
	"fe00::/16",       /* Debian's ip6-localnet, and Kubernetes's ip6-allnodes */
	"100::/64",        /* for discarding (RFC 6666) */
	"169.254.169.254", /* a cloud's metadata service */
	"fd00:ec2::254",   /* Amazon's, in IPv6 */
	"fd20:ce::254",    /* Google's */
};

/* For fnmatch(3). */
/* clang-format off */
static const char *const boilerplate_names[] = {
	"localhost", "localhost.*", "localhost[46]", "localhost[46].*", "*.localhost",
	"broadcasthost",
	"ip6-localhost", "ip6-loopback", "ip6-localnet", "ip6-mcastprefix", "ip6-allnodes",
	"ip6-allrouters", "ip6-allhosts",
	"ipv6-localhost", "ipv6-loopback", "ipv6-localnet", "ipv6-mcastprefix", "ipv6-allnodes",
	"ipv6-allrouters", "ipv6-allhosts",
	"*.docker.internal", "*.containers.internal", "*.minikube.internal",
	"*.rancher-desktop.internal",
	"host.internal", "host.lima.internal", "host.k3d.internal", "host.orb.internal",
};
/* clang-format on */

static bool boilerplate_has_address(const struct address *address)
{
	static struct prefix parsed[ARRAY_SIZE(prefixes)];

	for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
		if (!parsed[i].base.family)
			prefix_parse(&parsed[i], prefixes[i], IGNORE_ERROR);
		if (prefix_contains(&parsed[i], address))
			return true;
	}
	return false;
}

/* Block lists also use two of the short forms of inet_aton(3). */
static bool boilerplate_has_short_form(const char *address)
{
	return strcmp(address, "0") == 0 || strcmp(address, "127.1") == 0;
}

static bool boilerplate_has_zone(const char *zone)
{
	return strcmp(zone, "lo") == 0 || strcmp(zone, "lo0") == 0;
}

static bool boilerplate_has_name(const char *name)
{
	size_t length = strlen(name);
	char bare[NAME_TEXT_SIZE];

	snprintf(bare, sizeof(bare), "%.*s", (int)(length - (length && name[length - 1] == '.')),
		 name);
	for (size_t i = 0; i < ARRAY_SIZE(boilerplate_names); i++)
		if (fnmatch(boilerplate_names[i], bare, FNM_CASEFOLD) == 0)
			return true;
	return false;
}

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
