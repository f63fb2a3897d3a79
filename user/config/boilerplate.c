// SPDX-License-Identifier: MIT
#include "config/boilerplate.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "base/array.h"
#include "wire/name.h"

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

/* For fnmatch(3), with its extensions. */
static const char *const names[] = {
	"localhost?([46])?(.*)",
	"*.localhost",
	"broadcasthost",
	"ip?(v)6-@(localhost|loopback|localnet|mcastprefix|allnodes|allrouters|allhosts)",
	"*.@(docker|containers|minikube|rancher-desktop).internal",
	"host.?(@(lima|k3d|orb).)internal",
};

bool boilerplate_has_address(const struct address *address)
{
	static struct prefix parsed[ARRAY_SIZE(prefixes)];
	struct error unused;

	for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
		if (!parsed[i].base.family)
			prefix_parse(&parsed[i], prefixes[i], &unused);
		if (prefix_contains(&parsed[i], address))
			return true;
	}
	return false;
}

/* Block lists also use two of the short forms of inet_aton(3). */
bool boilerplate_has_short_form(const char *address)
{
	return strcmp(address, "0") == 0 || strcmp(address, "127.1") == 0;
}

bool boilerplate_has_zone(const char *zone)
{
	return strcmp(zone, "lo") == 0 || strcmp(zone, "lo0") == 0;
}

bool boilerplate_has_name(const char *name)
{
	size_t length = strlen(name);
	char bare[NAME_TEXT_SIZE];

	snprintf(bare, sizeof(bare), "%.*s", (int)(length - (length && name[length - 1] == '.')),
		 name);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (fnmatch(names[i], bare, FNM_CASEFOLD | FNM_EXTMATCH) == 0)
			return true;
	return false;
}
