// SPDX-License-Identifier: MIT
/* Finds the names and addresses that several nodes of a scan claim. */
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/query_shared.h"
#include "cli/scan.h"

enum {
	WARNINGS_MAX = 20,
	CLAIMANTS_SHOWN = 4,
};

/* Of a name, or else of an address. */
struct assertion {
	const struct name *name;
	const struct address *address;
	const uint8_t *mac;             /* or NULL */
	const struct listed_node *node; /* or NULL */
};

struct assertions {
	struct assertion *list;
	size_t count;
};

static void add(struct assertions *all, struct assertion assertion)
{
	if (assertion.node && assertion.node->peer.has_mac)
		assertion.mac = assertion.node->peer.mac;
	all->list = grow(all->list, all->count, sizeof(assertion));
	all->list[all->count++] = assertion;
}

/* A list of all interfaces has addresses that any host may use for itself, such as a bridge's. */
static bool counts(const struct census *census, const struct peer *peer,
		   const struct address *address)
{
	/* With no MAC, the node would seem to be another than the one that answers ARP. */
	if (census->link->ethernet && !peer->has_mac)
		return false;
	if (!(census->plan->flags & NI_FLAG_ALL) && !peer_listed_all_instead(peer))
		return true;
	return !address_is_link_local(address) &&
	       inventory_find_subnet(&census->inventory, census->link, address);
}

static void add_node(struct assertions *all, const struct census *census,
		     const struct listed_node *node)
{
	for (enum question question = QUESTION_NAME; question <= QUESTION_IPV4; question++) {
		const struct answer *answer = &node->peer.answers[question];

		if (answer->status != ANSWER_GIVEN)
			continue;
		for (size_t i = 0; i < answer->name_count; i++)
			add(all, (struct assertion){.name = &answer->names[i], .node = node});
		for (size_t i = 0; i < answer->address_count; i++)
			if (counts(census, &node->peer, &answer->addresses[i].address))
				add(all,
				    (struct assertion){.address = &answer->addresses[i].address,
						       .node = node});
	}
	for (enum protocol protocol = 0; protocol < PROTOCOL_COUNT; protocol++)
		if (listed_name_by(node, protocol))
			add(all, (struct assertion){.name = listed_name_by(node, protocol),
						    .node = node});
}

/* The neighbour table may be out of date, so only answers count. */
static void add_sighting(struct assertions *all, const struct sighting *sighting)
{
	for (size_t i = 0; sighting->claimed && i < sighting->claimant_count; i++)
		add(all, (struct assertion){.address = &sighting->address,
					    .mac = sighting->claimants[i].mac});
}

/* mDNS only adds its domain to a host name. */
static struct name comparable(const struct name *name)
{
	struct name folded = name_folded(name);

	return name_is_local(name) ? name_first_label(&folded) : folded;
}

/* A single label comes right before the names that start with it. */
static int compare_subjects(const struct assertion *a, const struct assertion *b)
{
	struct name a_name, b_name;

	if (!a->name || !b->name)
		return a->name || b->name ? !a->name - !b->name
					  : address_compare(a->address, b->address);
	a_name = comparable(a->name);
	b_name = comparable(b->name);
	return memcmp(a_name.wire, b_name.wire, MIN(a_name.size, b_name.size));
}

static int compare_claimants(const struct assertion *a, const struct assertion *b)
{
	if (a->mac && b->mac)
		return memcmp(a->mac, b->mac, ETH_ALEN);
	if (a->mac || b->mac)
		return !a->mac - !b->mac;
	return (a->node > b->node) - (a->node < b->node);
}

static int compare(const void *one, const void *other)
{
	const struct assertion *a = one, *b = other;
	int order = compare_subjects(a, b);

	if (!order)
		order = compare_claimants(a, b);
	return order ? order : !a->node - !b->node;
}

static bool is_about(const struct assertion *assertion, const struct assertion *first)
{
	struct name name, subject;

	if (!assertion->name || !first->name)
		return compare_subjects(assertion, first) == 0;
	name = comparable(assertion->name);
	subject = comparable(first->name);
	return name_matches(&name, &subject);
}

/* Nodes that share a MAC can't be told from one node with two addresses. */
static size_t find_claimants(const struct assertion *run, size_t count,
			     const struct assertion *claimants[CLAIMANTS_SHOWN + 1])
{
	size_t found = 0;

	for (size_t i = 0; i < count && found <= CLAIMANTS_SHOWN; i++) {
		size_t j = 0;

		while (j < found && compare_claimants(claimants[j], &run[i]))
			j++;
		if (j == found)
			claimants[found++] = &run[i];
	}
	return found;
}

static void warn(const struct assertion *first, const struct assertion **claimants, size_t count)
{
	char text[NAME_TEXT_SIZE], mac[MAC_TEXT_SIZE];
	struct string list = {""};

	for (size_t i = 0; i < count && i < CLAIMANTS_SHOWN; i++) {
		const struct listed_node *node = claimants[i]->node;

		if (claimants[i]->mac)
			string_append(&list, ", ", "%s", mac_format(claimants[i]->mac, mac));
		if (node)
			string_append(&list, claimants[i]->mac ? " " : ", ", "(%s)",
				      address_format(&node->peer.at.address, text));
	}
	log_warning("the %s %s is claimed by %s%s", first->name ? "name" : "address",
		    first->name ? name_format(first->name, NAME_AS_WORD, text)
				: address_format(first->address, text),
		    list.text, count > CLAIMANTS_SHOWN ? " and more" : "");
}

void warn_of_conflicts(const struct scan_result *result)
{
	const struct sightings *sightings = &result->census->sightings;
	struct assertions all = {0};
	size_t conflicts = 0;

	for (size_t i = 0; i < result->listing.count; i++)
		add_node(&all, result->census, &result->listing.nodes[i]);
	for (size_t i = 0; i < sightings->count; i++)
		add_sighting(&all, &sightings->list[i]);
	if (all.count)
		qsort(all.list, all.count, sizeof(*all.list), compare);
	for (size_t first = 0, end = 0; first < all.count; first = end) {
		const struct assertion *claimants[CLAIMANTS_SHOWN + 1];
		size_t count;

		while (end < all.count && is_about(&all.list[end], &all.list[first]))
			end++;
		count = find_claimants(&all.list[first], end - first, claimants);
		if (count > 1 && conflicts++ < WARNINGS_MAX)
			warn(&all.list[first], claimants, count);
	}
	if (conflicts > WARNINGS_MAX)
		log_warning("%zu more names or addresses are claimed by several nodes",
			    conflicts - WARNINGS_MAX);
	free(all.list);
}
