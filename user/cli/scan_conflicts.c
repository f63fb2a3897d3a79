// SPDX-License-Identifier: MIT
/* Finds the names and addresses that several nodes of a scan claim. */
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/scan.h"

enum {
	WARNINGS_MAX = 20,
	CONFLICTS_OF_NODE_MAX = 20,
	CLAIMANTS_SHOWN = 4,
};

/* It is of a name, or else of an address. */
struct node_claim {
	const struct name *name;
	struct address address;
	const uint8_t *mac;      /* or NULL */
	const struct peer *peer; /* unless ARP or NDP brought it */
	struct scan_node *node;  /* or NULL */
	bool this_host;
};

struct claim_list {
	struct node_claim *list;
	size_t count;
};

static void add(struct claim_list *all, struct node_claim claim)
{
	if (claim.peer && claim.peer->has_mac)
		claim.mac = claim.peer->mac;
	all->list = grow(all->list, all->count, sizeof(claim));
	all->list[all->count++] = claim;
}

/* A list of all interfaces has addresses that any host may use for itself, such as a bridge's. */
static bool counts(const struct scan *scan, const struct peer *peer, const struct address *address)
{
	/* With no MAC, the node would seem to be another than the one that answers ARP. */
	if (scan->link->ethernet && !peer->has_mac)
		return false;
	if (!(scan->plan.flags & NI_FLAG_ALL) && !peer_listed_all_instead(peer))
		return true;
	return !address_is_link_local(address) && scan_source_for(scan, address);
}

/* The neighbour table may be out of date, so only answers count. */
static void add_record(struct claim_list *all, const struct address_record *record,
		       struct scan_node *node)
{
	for (size_t i = 0; record->fresh && i < record->claimant_count; i++)
		if (!node || mac_equal(node->mac, record->claimants[i].mac))
			add(all, (struct node_claim){.address = record->at.address,
						     .mac = record->claimants[i].mac,
						     .node = node});
}

static void add_node(struct claim_list *all, struct scan_node *node)
{
	const struct scan_row *row = node->row;
	const struct peer *peer = &row->peer;
	const struct answer *names = &peer->answers[QUESTION_NAME];

	for (size_t i = 0; i < node->name_count; i++)
		add(all, (struct node_claim){&node->names[i].name, .peer = peer, node});
	for (size_t i = 1; names->status == ANSWER_GIVEN && i < names->name_count; i++)
		add(all, (struct node_claim){&names->names[i], .peer = peer, node});
	for (size_t i = 0; i < node->address_count; i++) {
		const struct node_address *each = &node->addresses[i];

		if (each->listed && counts(node->scan, peer, &each->address))
			add(all, (struct node_claim){.address = each->address, .peer = peer, node});
	}
	for (size_t i = 0; i < row->own.count; i++)
		add_record(all, row->own.list[i], node);
	for (size_t i = 0; i < row->unconfirmed.count; i++)
		add_record(all, row->unconfirmed.list[i], node);
}

static void add_this_host(struct claim_list *all, const struct scan *scan)
{
	size_t count;
	const struct host_address *own =
		inventory_addresses(&scan->shared->inventory, scan->link, &count);

	for (; count--; own++)
		add(all, (struct node_claim){.address = own->address,
					     .mac = scan->link->mac,
					     .this_host = true});
}

/* mDNS only adds its domain to a host name. */
static struct name comparable(const struct name *name)
{
	struct name folded = name_folded(name);

	return name->labels == 2 && name_is_local(name) ? name_first_label(&folded) : folded;
}

/* A single label comes right before the names that start with it. */
static int compare_subjects(const struct node_claim *a, const struct node_claim *b)
{
	struct name a_name, b_name;

	if (!a->name || !b->name)
		return a->name || b->name ? !a->name - !b->name
					  : address_compare(&a->address, &b->address);
	a_name = comparable(a->name);
	b_name = comparable(b->name);
	return memcmp(a_name.wire, b_name.wire, MIN(a_name.size, b_name.size));
}

static int compare_claimants(const struct node_claim *a, const struct node_claim *b)
{
	if (a->mac && b->mac)
		return memcmp(a->mac, b->mac, ETH_ALEN);
	if (a->mac || b->mac)
		return !a->mac - !b->mac;
	return (a->peer > b->peer) - (a->peer < b->peer);
}

static int compare(const void *one, const void *other)
{
	const struct node_claim *a = one, *b = other;
	int order = compare_subjects(a, b);

	if (!order)
		order = compare_claimants(a, b);
	return order ? order : !a->peer - !b->peer;
}

static bool is_about(const struct node_claim *claim, const struct node_claim *first)
{
	struct name name, subject;

	if (!claim->name || !first->name)
		return compare_subjects(claim, first) == 0;
	name = comparable(claim->name);
	subject = comparable(first->name);
	return name_matches(&name, &subject);
}

/* Nodes that share a MAC can't be told from one node with two addresses. */
static size_t find_claimants(const struct node_claim *run, size_t count,
			     const struct node_claim *claimants[CLAIMANTS_SHOWN + 1])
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

static const char *subject_text(const struct node_claim *claim, char text[NAME_TEXT_SIZE])
{
	return claim->name ? name_format(claim->name, NAME_AS_WORD, text)
			   : address_format(&claim->address, text);
}

static void warn_of(const struct scan *scan, const struct node_claim *first,
		    const struct node_claim **claimants, size_t count)
{
	char text[NAME_TEXT_SIZE], mac[MAC_TEXT_SIZE];
	struct string list = {""}, place = {""};

	for (size_t i = 0; i < count && i < CLAIMANTS_SHOWN; i++) {
		const struct peer *peer = claimants[i]->peer;

		if (claimants[i]->mac)
			string_append(&list, ", ", "%s",
				      claimants[i]->this_host ? "this host"
							      : mac_format(claimants[i]->mac, mac));
		if (peer)
			string_append(&list, claimants[i]->mac ? " " : ", ", "(%s)",
				      address_format(&peer->at.address, text));
	}
	if (scan->shared->has_several_links)
		string_set(&place, "%s: ", scan->name);
	log_warning("%sthe %s %s is claimed by %s%s", place.text, first->name ? "name" : "address",
		    subject_text(first, text), list.text,
		    count > CLAIMANTS_SHOWN ? " and more" : "");
}

static void tell_node(const struct node_claim *claim, const struct node_claim **claimants,
		      size_t count)
{
	json_t *others = json_array(), *conflict, **conflicts = &claim->node->conflicts;
	char text[NAME_TEXT_SIZE];
	bool this_host = false;

	for (size_t i = 0; i < count; i++) {
		const struct node_claim *other = claimants[i];

		this_host |= other->this_host;
		if (!other->this_host && compare_claimants(claim, other))
			json_array_append_new(others,
					      other->mac ? json_string(mac_format(other->mac, text))
							 : json_address(&other->peer->at.address));
	}
	conflict = json_pack("{ss ss so sb}", "type", claim->name ? "name" : "address", "value",
			     subject_text(claim, text), "others", others, "this_host", this_host);
	if (!*conflicts)
		*conflicts = json_array();
	json_array_append_new(*conflicts, conflict);
}

/* Each node is told once, however many ways it has made the claim. */
static void tell_nodes(const struct node_claim *run, size_t length,
		       const struct node_claim **claimants, size_t count,
		       const struct node_claim **told, const struct scan_node *nodes)
{
	for (const struct node_claim *claim = run; claim < run + length; claim++) {
		if (!claim->node || told[claim->node - nodes] == run ||
		    json_array_size(claim->node->conflicts) == CONFLICTS_OF_NODE_MAX)
			continue;
		told[claim->node - nodes] = run;
		tell_node(claim, claimants, count);
	}
}

void find_conflicts(const struct scan *scan, struct scan_node *nodes, size_t node_count, bool warn)
{
	const struct node_claim **told = allocate(node_count, sizeof(void *));
	struct claim_list all = {0};
	size_t conflicts = 0;

	for (size_t i = 0; i < node_count; i++)
		add_node(&all, &nodes[i]);
	for (size_t i = 0; i < scan->records.count; i++)
		add_record(&all, scan->records.list[i], NULL);
	add_this_host(&all, scan);
	if (all.count)
		qsort(all.list, all.count, sizeof(*all.list), compare);
	for (size_t first = 0, end = 0; first < all.count; first = end) {
		const struct node_claim *claimants[CLAIMANTS_SHOWN + 1];
		size_t count;

		while (end < all.count && is_about(&all.list[end], &all.list[first]))
			end++;
		count = find_claimants(&all.list[first], end - first, claimants);
		if (count > 1 && !warn)
			tell_nodes(&all.list[first], end - first, claimants, count, told, nodes);
		else if (count > 1 && conflicts++ < WARNINGS_MAX)
			warn_of(scan, &all.list[first], claimants, count);
	}
	if (conflicts > WARNINGS_MAX)
		log_warning("%zu more names or addresses are claimed by several nodes",
			    conflicts - WARNINGS_MAX);
	free(all.list);
	free(told);
}
