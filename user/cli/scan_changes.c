// SPDX-License-Identifier: MIT
#include "cli/scan_changes.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
	NETBIOS_NAME_MAX = 15,
	PREFIX_BITS = 64,
};

const char *const node_events[] = {[NODE_NEW] = "new",
				   [NODE_GONE] = "gone",
				   [NODE_RENAMED] = "renamed",
				   [NODE_MOVED] = "moved"};

/* The ways to tell that two nodes with one MAC are the same, from the surest down. */
enum likeness_by {
	BY_NAME,
	BY_ADDRESS,
	BY_MAC,
	BY_MAC_ON_ANY_LINK,
	LIKENESS_COUNT,
};

struct comparison {
	struct known_nodes *known;
	const struct scan_nodes *found;
	struct index known_by_mac, found_by_mac;
	bool *taken; /* for each found node */
};

void scan_lines_add(struct scan_lines *lines, struct scan_line line)
{
	lines->list = grow(lines->list, lines->count, sizeof(line));
	lines->list[lines->count++] = line;
}

void known_add(struct known_nodes *known, struct scan_node node)
{
	known->list = grow(known->list, known->count, sizeof(*known->list));
	known->list[known->count++] = (struct known_node){.node = node};
}

void known_free(struct known_nodes *known)
{
	for (size_t i = 0; i < known->count; i++)
		node_free(&known->list[i].node);
	free(known->list);
}

/* Only a node knows which of its addresses are temporary, but those are random. */
static bool may_be_temporary(const struct node_address *entry)
{
	const uint8_t *id = &entry->address.in6.s6_addr[PREFIX_BITS / 8];
	bool is_from_mac = id[3] == 0xff && id[4] == 0xfe,
	     is_small = !(id[0] | id[1] | id[2] | id[3]);

	return !entry->listed && address_kind(&entry->address) == 0 && !is_from_mac && !is_small;
}

bool node_has_lost(const struct scan_node *node, const struct node_address *address)
{
	struct prefix prefix;

	if (!may_be_temporary(address))
		return !node_find_address(node, &address->address);
	prefix = prefix_around(&address->address, PREFIX_BITS);
	for (size_t i = 0; i < node->address_count; i++)
		if (prefix_contains(&prefix, &node->addresses[i].address))
			return false;
	return true;
}

/* A bit for each address_kind() of which `node` has an address that `other` lacks. */
static unsigned int kinds_lacking(const struct scan_node *node, const struct scan_node *other)
{
	unsigned int kinds = 0;

	for (size_t i = 0; i < node->address_count; i++)
		if (node_has_lost(other, &node->addresses[i]))
			kinds |= 1U << address_kind(&node->addresses[i].address);
	return kinds;
}

static bool are_on_one_link(const struct scan_node *a, const struct scan_node *b)
{
	return strcmp(a->link, b->link) == 0;
}

static bool has_moved(const struct scan_node *before, const struct scan_node *now)
{
	return !are_on_one_link(before, now) ||
	       kinds_lacking(before, now) & kinds_lacking(now, before);
}

/* The best source that has given both a name, or NULL. */
static const struct name_source *common_source(const struct scan_node *a, const struct scan_node *b)
{
	for (size_t i = 0; i < a->name_count; i++)
		if (node_has_name(b, a->names[i].source, NULL))
			return a->names[i].source;
	return NULL;
}

/* Names by two sources may differ in their domains, and by NetBIOS's cut. */
static bool have_one_name(const struct scan_node *a, const struct scan_node *b)
{
	const struct name_source *source = common_source(a, b);
	struct name one, other;
	size_t length;

	for (size_t i = 0; i < a->name_count; i++)
		if (a->names[i].source == source && node_has_name(b, source, &a->names[i].name))
			return true;
	if (source || !a->name_count || !b->name_count)
		return false;
	one = name_folded(&a->names->name);
	other = name_folded(&b->names->name);
	length = MIN(one.wire[0], other.wire[0]);
	return (one.wire[0] == other.wire[0] || length == NETBIOS_NAME_MAX) &&
	       memcmp(one.wire + 1, other.wire + 1, length) == 0;
}

/*
 * Silence is no new name, even if that brings out a lesser source's. A first name may be of an
 * address that the earlier scan did not know.
 */
static bool is_renamed(const struct known_nodes *known, const struct scan_node *before,
		       const struct scan_node *now)
{
	if (!now->name_count || have_one_name(before, now))
		return false;
	if (before->name_count)
		return common_source(before, now) ||
		       name_source_rank(now->names->source) <
			       name_source_rank(before->names->source);
	return known->takes_first_names || now->names->source == &ni_source ||
	       !(known->asked_less || kinds_lacking(now, before));
}

static bool share_an_address(const struct scan_node *a, const struct scan_node *b)
{
	for (size_t i = 0; i < a->address_count; i++)
		if (a->addresses[i].seen && node_find_address(b, &a->addresses[i].address))
			return true;
	return address_equal(&a->contact, &b->contact);
}

static bool are_behind_one_mac(const struct scan_node *a, const struct scan_node *b)
{
	return mac_equal(a->mac, b->mac) && are_on_one_link(a, b);
}

/*
 * Counts the known nodes, or else the found ones, that have this node's MAC on its link. With
 * `sharing` they must have one of its addresses too.
 */
static size_t count_at_mac(const struct comparison *both, const struct scan_node *node, bool known,
			   bool sharing)
{
	struct index_search search = index_search(known ? &both->known_by_mac : &both->found_by_mac,
						  node->mac, ETH_ALEN);
	size_t count = 0, i;

	while (count < 2 && index_next(&search, &i)) {
		const struct scan_node *other =
			known ? &both->known->list[i].node : &both->found->list[i];

		count += are_behind_one_mac(node, other) &&
			 (!sharing || share_an_address(node, other));
	}
	return count;
}

static bool is_same(const struct comparison *both, enum likeness_by likeness,
		    const struct scan_node *before, const struct scan_node *now)
{
	if (likeness == BY_MAC_ON_ANY_LINK ? !mac_equal(before->mac, now->mac)
					   : !are_behind_one_mac(before, now))
		return false;
	if (likeness == BY_NAME)
		return have_one_name(before, now);
	if (likeness == BY_ADDRESS)
		return share_an_address(before, now);
	return mac_is_unicast(now->mac) && count_at_mac(both, before, true, false) == 1 &&
	       count_at_mac(both, now, false, false) == 1;
}

static void match(struct comparison *both, enum likeness_by likeness, struct known_node *known)
{
	struct index_search search = index_search(&both->found_by_mac, known->node.mac, ETH_ALEN);
	size_t i;

	/* A node that was not asked for may still be where it was. */
	if (likeness == BY_MAC_ON_ANY_LINK && !known->asked)
		return;
	while (!known->match && index_next(&search, &i)) {
		if (both->taken[i] || !is_same(both, likeness, &known->node, &both->found->list[i]))
			continue;
		both->taken[i] = true;
		known->match = &both->found->list[i];
	}
}

/* Nodes behind one MAC share a row while they have no names, so rows can join and part. */
static void judge(const struct comparison *both, struct known_node *known, struct scan_lines *lines)
{
	const struct scan_node *before = &known->node, *now = known->match;
	bool gone = !now && known->asked && !count_at_mac(both, before, false, true);
	bool renamed = now && is_renamed(both->known, before, now);
	bool moved = now && has_moved(before, now);

	known->changed = known->doubted && (gone || renamed || moved);
	known->doubted = !known->doubted && (gone || renamed || moved);
	if (known->changed && gone)
		scan_lines_add(lines, (struct scan_line){before, NODE_GONE, NULL});
	if (known->changed && renamed)
		scan_lines_add(lines, (struct scan_line){now, NODE_RENAMED, before});
	if (known->changed && moved)
		scan_lines_add(lines, (struct scan_line){now, NODE_MOVED, before});
}

bool changes_find(struct known_nodes *known, const struct scan_nodes *found,
		  struct scan_lines *lines)
{
	struct comparison both = {known, found, .taken = allocate(found->count, sizeof(bool))};
	bool doubts = false;

	for (size_t i = 0; i < found->count; i++)
		if (found->list[i].present)
			index_add(&both.found_by_mac, found->list[i].mac, ETH_ALEN, i);
	for (size_t i = 0; i < known->count; i++) {
		index_add(&both.known_by_mac, known->list[i].node.mac, ETH_ALEN, i);
		known->list[i].match = NULL;
	}
	for (enum likeness_by likeness = 0; likeness < LIKENESS_COUNT; likeness++)
		for (size_t i = 0; i < known->count; i++)
			match(&both, likeness, &known->list[i]);
	for (size_t i = 0; i < found->count; i++)
		if (found->list[i].present && !both.taken[i] &&
		    !count_at_mac(&both, &found->list[i], true, true))
			scan_lines_add(lines, (struct scan_line){&found->list[i], NODE_NEW, NULL});
	for (size_t i = 0; i < known->count; i++) {
		judge(&both, &known->list[i], lines);
		doubts |= known->list[i].doubted;
	}
	index_free(&both.known_by_mac);
	index_free(&both.found_by_mac);
	free(both.taken);
	return doubts;
}

/*
 * A source that is silent keeps its name. Unless the node has moved, a further address is not
 * kept, so that it counts as a move when the old one goes.
 */
static void update(struct scan_node *node, const struct scan_node *now)
{
	struct scan_node next = node_copy(now);
	unsigned int kinds = has_moved(node, now) ? 0 : kinds_lacking(node, &(struct scan_node){0});

	next.address_count = 0;
	for (size_t i = 0; i < node->name_count; i++)
		if (!node_has_name(now, node->names[i].source, NULL))
			node_add_name(&next, node->names[i].source, &node->names[i].name);
	for (size_t i = 0; kinds && i < node->address_count; i++)
		node_add_address(&next, node->addresses[i]);
	for (size_t i = 0; i < now->address_count; i++)
		if (!(kinds & 1U << address_kind(&now->addresses[i].address)))
			node_add_address(&next, now->addresses[i]);
	node_free(node);
	*node = next;
}

void changes_accept(struct known_nodes *known, const struct scan_nodes *found)
{
	bool *taken = allocate(found->count, sizeof(*taken));
	struct known_nodes kept = {.takes_first_names = true};

	for (size_t i = 0; i < known->count; i++) {
		struct known_node *each = &known->list[i];

		if (each->changed && !each->match) {
			node_free(&each->node);
			continue;
		}
		if (each->match)
			taken[each->match - found->list] = true;
		if (each->match && !each->doubted)
			update(&each->node, each->match);
		known_add(&kept, each->node);
		kept.list[kept.count - 1].doubted = each->doubted;
	}
	for (size_t i = 0; i < found->count; i++)
		if (found->list[i].present && !taken[i])
			known_add(&kept, node_copy(&found->list[i]));
	free(known->list);
	free(taken);
	*known = kept;
}
