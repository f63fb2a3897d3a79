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

/* Each is of a name, or else of an address. */
struct claim_list {
	struct claim *list;
	size_t count;
};

static void add(struct claim_list *all, struct claim claim)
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
	if (!(scan->querier.plan->flags & NI_FLAG_ALL) && !peer_listed_all_instead(peer))
		return true;
	return !address_is_link_local(address) && scan_source_for(scan, address);
}

static void add_row(struct claim_list *all, const struct scan *scan, const struct scan_row *row)
{
	const struct peer *peer = &row->peer;

	for (enum question question = QUESTION_NAME; question <= QUESTION_IPV4; question++) {
		const struct answer *answer = &peer->answers[question];

		if (answer->status != ANSWER_GIVEN)
			continue;
		for (size_t i = 0; i < answer->name_count; i++)
			add(all, (struct claim){.name = &answer->names[i], .peer = peer});
		for (size_t i = 0; i < answer->address_count; i++)
			if (counts(scan, peer, &answer->addresses[i].address))
				add(all, (struct claim){.at.address = answer->addresses[i].address,
							.peer = peer});
	}
	for (size_t i = 0; name_sources[i]; i++) {
		const struct name *name = row_name_by(row, name_sources[i]);

		if (name)
			add(all, (struct claim){.name = name, .peer = peer});
	}
}

/* The neighbour table may be out of date, so only answers count. */
static void add_record(struct claim_list *all, const struct address_record *record)
{
	for (size_t i = 0; record->fresh && i < record->claimant_count; i++)
		add(all, (struct claim){.at = record->at, .mac = record->claimants[i].mac});
}

/* mDNS only adds its domain to a host name. */
static struct name comparable(const struct name *name)
{
	struct name folded = name_folded(name);

	return name->labels == 2 && name_is_local(name) ? name_first_label(&folded) : folded;
}

/* A single label comes right before the names that start with it. */
static int compare_subjects(const struct claim *a, const struct claim *b)
{
	struct name a_name, b_name;

	if (!a->name || !b->name)
		return a->name || b->name ? !a->name - !b->name
					  : address_compare(&a->at.address, &b->at.address);
	a_name = comparable(a->name);
	b_name = comparable(b->name);
	return memcmp(a_name.wire, b_name.wire, MIN(a_name.size, b_name.size));
}

static int compare_claimants(const struct claim *a, const struct claim *b)
{
	if (a->mac && b->mac)
		return memcmp(a->mac, b->mac, ETH_ALEN);
	if (a->mac || b->mac)
		return !a->mac - !b->mac;
	return (a->peer > b->peer) - (a->peer < b->peer);
}

static int compare(const void *one, const void *other)
{
	const struct claim *a = one, *b = other;
	int order = compare_subjects(a, b);

	if (!order)
		order = compare_claimants(a, b);
	return order ? order : !a->peer - !b->peer;
}

static bool is_about(const struct claim *claim, const struct claim *first)
{
	struct name name, subject;

	if (!claim->name || !first->name)
		return compare_subjects(claim, first) == 0;
	name = comparable(claim->name);
	subject = comparable(first->name);
	return name_matches(&name, &subject);
}

/* Nodes that share a MAC can't be told from one node with two addresses. */
static size_t find_claimants(const struct claim *run, size_t count,
			     const struct claim *claimants[CLAIMANTS_SHOWN + 1])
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

static void warn(const struct claim *first, const struct claim **claimants, size_t count)
{
	char text[NAME_TEXT_SIZE], mac[MAC_TEXT_SIZE];
	struct string list = {""};

	for (size_t i = 0; i < count && i < CLAIMANTS_SHOWN; i++) {
		const struct peer *peer = claimants[i]->peer;

		if (claimants[i]->mac)
			string_append(&list, ", ", "%s", mac_format(claimants[i]->mac, mac));
		if (peer)
			string_append(&list, claimants[i]->mac ? " " : ", ", "(%s)",
				      address_format(&peer->at.address, text));
	}
	log_warning("the %s %s is claimed by %s%s", first->name ? "name" : "address",
		    first->name ? name_format(first->name, NAME_AS_WORD, text)
				: address_format(&first->at.address, text),
		    list.text, count > CLAIMANTS_SHOWN ? " and more" : "");
}

void warn_of_conflicts(const struct scan_result *result)
{
	const struct address_records *records = &result->scan->querier.records;
	struct claim_list all = {0};
	size_t conflicts = 0;

	for (size_t i = 0; i < result->rows.count; i++)
		add_row(&all, result->scan, &result->rows.list[i]);
	for (size_t i = 0; i < records->count; i++)
		add_record(&all, records->list[i]);
	if (all.count)
		qsort(all.list, all.count, sizeof(*all.list), compare);
	for (size_t first = 0, end = 0; first < all.count; first = end) {
		const struct claim *claimants[CLAIMANTS_SHOWN + 1];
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
