// SPDX-License-Identifier: MIT
#include "rules/inventory.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static struct host_address *next_entry(const struct inventory *inventory,
				       struct index_search *search, const struct address *address)
{
	size_t at;

	while (index_next(search, &at))
		if (address_equal(&inventory->addresses[at].address, address))
			return &inventory->addresses[at];
	return NULL;
}

/* An address that is private on one link is private on all. */
static void spread_temporary(struct inventory *inventory, const struct address *address)
{
	struct index_search search =
		index_search(&inventory->by_address, address, sizeof(*address));
	struct host_address *entry;

	while ((entry = next_entry(inventory, &search, address)))
		entry->temporary = true;
}

static bool hinders_uppers(const struct link *link)
{
	return link && link->ethernet && link->hindrance >= HINDRANCE_INHERITED;
}

/* Returns whether that changed the link. A hindrance only rises, so spreading comes to an end. */
static bool hinder(const struct link *link, enum link_hindrance hindrance)
{
	if (!link || link->hindrance >= hindrance)
		return false;
	((struct link *)link)->hindrance = hindrance;
	return true;
}

static void spread_hindrances(const struct inventory *inventory)
{
	for (bool changed = true; changed;) {
		changed = false;
		for (size_t i = 0; i < inventory->link_count; i++) {
			const struct link *link = &inventory->links[i];
			const struct link *parent = inventory_link(inventory, link->parent);

			if (link->shares_frames)
				hinder(parent, HINDRANCE_TAKEN_OVER);
			if (link->ethernet && hinders_uppers(parent))
				changed |= hinder(link, HINDRANCE_INHERITED);
			if (hinders_uppers(link) && inventory_is_port(inventory, link))
				changed |= hinder(inventory_link(inventory, link->master),
						  HINDRANCE_INHERITED);
		}
	}
}

void inventory_init(struct inventory *inventory, struct link *links, size_t link_count,
		    struct host_address *addresses, size_t address_count)
{
	size_t *first = allocate(link_count + 1, sizeof(*first));
	size_t kept = 0;
	size_t next = 0;

	for (size_t i = 0; i < link_count; i++) {
		for (; next < address_count && addresses[next].link <= links[i].index; next++)
			if (addresses[next].link == links[i].index && links[i].up &&
			    !addresses[next].tentative &&
			    !address_is_multicast(&addresses[next].address))
				addresses[kept++] = addresses[next];
		first[i + 1] = kept;
	}
	*inventory = (struct inventory){links, link_count, addresses, kept, first, {0}};
	index_init(&inventory->by_address, kept);
	for (size_t i = 0; i < kept; i++)
		index_add(&inventory->by_address, &addresses[i].address, sizeof(struct address), i);
	for (size_t i = 0; i < kept; i++)
		if (addresses[i].temporary)
			spread_temporary(inventory, &addresses[i].address);
	spread_hindrances(inventory);
}

void inventory_free(struct inventory *inventory)
{
	free(inventory->links);
	free(inventory->addresses);
	free(inventory->first_address);
	index_free(&inventory->by_address);
	*inventory = (struct inventory){0};
}

static int compare_index(const void *index, const void *link)
{
	return *(const int *)index - ((const struct link *)link)->index;
}

const struct link *inventory_link(const struct inventory *inventory, int index)
{
	return bsearch(&index, inventory->links, inventory->link_count, sizeof(struct link),
		       compare_index);
}

bool link_is_vrf(const struct link *link)
{
	return strcmp(link->kind, "vrf") == 0;
}

bool inventory_is_port(const struct inventory *inventory, const struct link *link)
{
	const struct link *master = inventory_link(inventory, link->master);

	return link->master && !(master && link_is_vrf(master));
}

bool inventory_is_stacked_on(const struct inventory *inventory, const struct link *upper,
			     const struct link *lower)
{
	for (int depth = 0; upper && depth < LINK_STACK_DEPTH_MAX; depth++) {
		if (upper->parent == lower->index)
			return true;
		upper = inventory_link(inventory, upper->parent);
	}
	return false;
}

const struct link *inventory_lowest(const struct inventory *inventory, const struct link *link)
{
	const struct link *lower;

	for (int depth = 0;
	     depth < LINK_STACK_DEPTH_MAX && (lower = inventory_link(inventory, link->parent));
	     depth++)
		link = lower;
	return link;
}

static bool is_end_of_guest_link(const struct link *link)
{
	/* Open vSwitch does not show which ports a bridge has. */
	return strcmp(link->kind, "veth") == 0 || strcmp(link->kind, "netkit") == 0 ||
	       strcmp(link->kind, "openvswitch") == 0 ||
	       (strcmp(link->kind, "tun") == 0 && link->ethernet);
}

bool inventory_may_lead_to_guests(const struct inventory *inventory, const struct link *link)
{
	bool has_ports = false;

	link = inventory_lowest(inventory, link);
	if (strcmp(link->kind, "bridge") != 0)
		return is_end_of_guest_link(link);
	for (size_t i = 0; i < inventory->link_count; i++) {
		if (inventory->links[i].master != link->index)
			continue;
		if (is_end_of_guest_link(&inventory->links[i]))
			return true;
		has_ports = true;
	}
	return !has_ports;
}

const struct host_address *inventory_addresses(const struct inventory *inventory,
					       const struct link *link, size_t *count)
{
	const size_t *first = &inventory->first_address[link - inventory->links];

	*count = first[1] - first[0];
	return &inventory->addresses[first[0]];
}

bool inventory_hides(const struct inventory *inventory, const bool *hidden, int link, int from)
{
	return hidden && link != from && hidden[inventory_link(inventory, link) - inventory->links];
}

const struct host_address *inventory_find(const struct inventory *inventory,
					  const struct address *address, int from)
{
	return inventory_find_visible(inventory, NULL, address, from);
}

const struct host_address *inventory_find_visible(const struct inventory *inventory,
						  const bool *hidden, const struct address *address,
						  int from)
{
	struct index_search search =
		index_search(&inventory->by_address, address, sizeof(*address));
	const struct host_address *elsewhere = NULL;
	const struct host_address *entry;

	while ((entry = next_entry(inventory, &search, address))) {
		if (entry->link == from)
			return entry;
		if (!elsewhere && !inventory_hides(inventory, hidden, entry->link, from))
			elsewhere = entry;
		if (elsewhere && !from)
			break;
	}
	return is_link_scoped(address) ? NULL : elsewhere;
}

const struct host_address *inventory_find_subnet(const struct inventory *inventory,
						 const struct link *link,
						 const struct address *address)
{
	size_t count;
	const struct host_address *entries = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++)
		if (prefix_contains(&entries[i].subnet, address))
			return &entries[i];
	return NULL;
}

bool inventory_has_family(const struct inventory *inventory, const struct link *link, int family)
{
	size_t count;
	const struct host_address *entries = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++)
		if (entries[i].address.family == family &&
		    (family == AF_INET || address_is_link_local(&entries[i].address)))
			return true;
	return false;
}
