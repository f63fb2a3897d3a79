// SPDX-License-Identifier: MIT
#include "querier/sweep.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
	IPV4_BITS = 32,
	/* Beyond the subnets, to find another node that has one. */
	OWN_ADDRESSES_MAX = 256,
};

bool sweep_has(const struct sweep *sweep, const struct address *address)
{
	struct index_search search = index_search(&sweep->by_address, address, sizeof(*address));
	size_t i;

	while (index_next(&search, &i))
		if (address_equal(&sweep->list[i], address))
			return true;
	return false;
}

void sweep_add(struct sweep *sweep, const struct address *address)
{
	if (sweep_has(sweep, address))
		return;
	index_add(&sweep->by_address, address, sizeof(*address), sweep->count);
	sweep->list = grow(sweep->list, sweep->count, sizeof(*address));
	sweep->list[sweep->count++] = *address;
}

void sweep_free(struct sweep *sweep)
{
	free(sweep->list);
	index_free(&sweep->by_address);
}

static uint64_t size_of(const struct prefix *prefix)
{
	return 1ULL << (IPV4_BITS - prefix->length);
}

static struct address address_in(const struct prefix *prefix, uint64_t position)
{
	struct address address = prefix->base;

	address.in6.s6_addr32[3] |= htonl((uint32_t)position);
	return address;
}

/* All but the smallest subnets keep their first and last addresses from hosts (RFC 3021). */
bool sweep_add_prefix(struct sweep *sweep, const struct prefix *prefix, bool is_part)
{
	uint64_t size = size_of(prefix), reserved = size > 2 && !is_part, total = sweep->count;

	if (size > SWEEP_MAX)
		return false;
	for (uint64_t i = reserved; i < size - reserved; i++) {
		struct address address = address_in(prefix, i);

		total += !sweep_has(sweep, &address);
	}
	for (uint64_t i = reserved; total <= SWEEP_MAX && i < size - reserved; i++) {
		struct address address = address_in(prefix, i);

		sweep_add(sweep, &address);
	}
	return total <= SWEEP_MAX;
}

/* A lone address has none, unless it has a peer. */
static bool has_subnet(const struct host_address *own)
{
	return own->address.family == AF_INET &&
	       (size_of(&own->subnet) > 1 || !address_equal(&own->subnet.base, &own->address));
}

static void add_subnets(struct sweep *sweep, const struct host_address *own, size_t count,
			const char *link, struct notes *skipped)
{
	const struct prefix *previous = NULL;
	char text[PREFIX_TEXT_SIZE];
	struct string note;

	for (unsigned int length = IPV4_BITS + 1; length--;) {
		for (size_t i = 0; i < count; i++) {
			const struct prefix *subnet = &own[i].subnet;

			if (!has_subnet(&own[i]) || subnet->length != length ||
			    (previous && prefix_equal(previous, subnet)))
				continue;
			previous = subnet;
			if (sweep_add_prefix(sweep, subnet, false))
				continue;
			string_set(
				&note,
				"%s: %s is too large to sweep: the limit is %d addresses in all (a "
				"/20); --subnet takes a part of it",
				link, prefix_format(subnet, text), SWEEP_MAX);
			notes_add(skipped, note.text);
		}
	}
}

int sweep_plan(struct sweep *sweep, const struct plan *plan, const struct inventory *inventory,
	       const struct link *link, struct notes *notes, struct error *error)
{
	size_t count;
	const struct host_address *own = inventory_addresses(inventory, link, &count);
	struct notes skipped = {0};
	int result = 0;

	if (!link->ethernet || link->loopback)
		return fail(error, "%s has no ARP, which %s needs", link->name,
			    plan->sweep_subnets ? "--ipv4" : "--subnet");
	for (size_t i = 0; i < plan->range_count; i++) {
		const struct prefix *range = &plan->ranges[i];
		const struct host_address *near =
			inventory_find_subnet(inventory, link, &range->base);

		sweep_add_prefix(sweep, range, near && near->subnet.length < range->length);
	}
	if (!plan->sweep_subnets)
		return 0;
	add_subnets(sweep, own, count, link->name, &skipped);
	if (!sweep->count)
		result = skipped.count
				 ? fail(error, "%s", skipped.texts[0])
				 : fail(error,
					"%s has no IPv4 subnet to sweep; --subnet takes any range",
					link->name);
	for (size_t i = 0; !result && i < skipped.count; i++)
		notes_add(notes, skipped.texts[i]);
	for (size_t i = 0; !result && i < count && sweep->count < SWEEP_MAX + OWN_ADDRESSES_MAX;
	     i++)
		if (own[i].address.family == AF_INET)
			sweep_add(sweep, &own[i].address);
	notes_free(&skipped);
	return result;
}
