// SPDX-License-Identifier: MIT
#include "querier/subnets.h"

#include <sys/param.h>

#include "base/memory.h"

enum {
	IPV4_BITS = 32,
	/* DHCPv6 gives an address a length of 128, whatever the link's prefix is. */
	IPV6_PREFIX_LENGTH_MAX = 64,
};

static bool holds(const struct prefix *outer, const struct prefix *inner)
{
	return outer->length <= inner->length && prefix_contains(outer, &inner->base);
}

/* A temporary address should not be shown to the whole link beside our stable one. */
static int rank(const struct host_address *own)
{
	return 2 * !own->temporary + !own->deprecated;
}

static void add(struct subnets *subnets, struct prefix prefix, const struct host_address *own)
{
	size_t kept = 0;

	for (size_t i = 0; i < subnets->count; i++) {
		struct subnet *other = &subnets->list[i];

		if (!holds(&other->prefix, &prefix))
			continue;
		if (rank(own) > rank(other->own))
			other->own = own;
		return;
	}
	for (size_t i = 0; i < subnets->count; i++)
		if (!holds(&prefix, &subnets->list[i].prefix))
			subnets->list[kept++] = subnets->list[i];
	subnets->list = grow(subnets->list, kept, sizeof(*subnets->list));
	subnets->list[kept] = (struct subnet){prefix, own};
	subnets->count = kept + 1;
}

bool subnets_find(struct subnets *subnets, const struct inventory *inventory,
		  const struct link *link, int family)
{
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (; count--; own++) {
		if (own->address.family != family || IN6_IS_ADDR_LINKLOCAL(&own->address.in6))
			continue;
		add(subnets,
		    prefix_around(&own->address, MIN(own->subnet.length, IPV6_PREFIX_LENGTH_MAX)),
		    own);
		if (subnets->count > SUBNETS_MAX) {
			subnets->count--;
			return false;
		}
	}
	return true;
}

static uint64_t size_of(const struct prefix *prefix)
{
	return 1ULL << (IPV4_BITS - prefix->length);
}

/* All but the smallest subnets keep their first and last addresses from hosts (RFC 3021). */
static size_t reserved_at_each_end(const struct prefix *prefix)
{
	return size_of(prefix) > 2;
}

static size_t hosts_in(const struct prefix *prefix)
{
	return size_of(prefix) - 2 * reserved_at_each_end(prefix);
}

int subnets_find_sweep(struct subnets *subnets, const struct inventory *inventory,
		       const struct link *link, struct error *error)
{
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);
	char text[PREFIX_TEXT_SIZE];

	if (!link->ethernet || link->loopback)
		return fail(error, "%s has no ARP, which --ipv4 needs", link->name);
	for (; count--; own++) {
		uint64_t total = 0;

		if (own->address.family != AF_INET ||
		    (size_of(&own->subnet) == 1 && address_equal(&own->subnet.base, &own->address)))
			continue;
		add(subnets, own->subnet, own);
		for (size_t i = 0; i < subnets->count; i++)
			total += size_of(&subnets->list[i].prefix);
		if (total > SUBNETS_SWEEP_MAX)
			return fail(
				error,
				"%s: %s %s too large to sweep: the limit is %d addresses in all "
				"(a /20); scan without --ipv4",
				link->name, prefix_format(&own->subnet, text),
				subnets->count > 1 ? "and the other subnets are" : "is",
				SUBNETS_SWEEP_MAX);
	}
	if (!subnets->count)
		return fail(error, "%s has no IPv4 subnet to sweep; scan without --ipv4",
			    link->name);
	return 0;
}

size_t subnets_count_hosts(const struct subnets *subnets)
{
	size_t total = 0;

	for (size_t i = 0; i < subnets->count; i++)
		total += hosts_in(&subnets->list[i].prefix);
	return total;
}

const struct subnet *subnets_host(const struct subnets *subnets, size_t position,
				  struct address *host)
{
	const struct subnet *subnet = subnets->list;

	for (; position >= hosts_in(&subnet->prefix); subnet++)
		position -= hosts_in(&subnet->prefix);
	*host = subnet->prefix.base;
	host->in6.s6_addr32[3] |=
		htonl((uint32_t)(position + reserved_at_each_end(&subnet->prefix)));
	return subnet;
}
