// SPDX-License-Identifier: MIT
#include "querier/rows.h"

#include <stdlib.h>

#include "base/memory.h"
#include "querier/sources.h"

#define LINK_LOCAL_START 0xfe800000

enum {
	PROBED_ADDRESSES_MAX = 16, /* that one node is believed to have */
};

/* What is known of one MAC. Several nodes can have it, as with ipvlan or a Wi-Fi extender. */
struct mac_entry {
	uint8_t mac[ETH_ALEN];
	struct scan_row **rows;
	size_t row_count;
	struct scan_row *extra;      /* for the addresses that are none of those rows' */
	size_t address_counts[2][2]; /* see address_count() */
	size_t probes_answered;
	const struct address_record *first_named[2]; /* of IPv6, and of IPv4 */
	bool shared; /* its addresses have the names of several nodes */
	bool has_silent_ipv4;
	bool proxies;
	bool present;
};

/* A name that a row has, by which its other addresses are known. */
struct row_label {
	struct scan_row *row;
	const struct name *name;
};

struct row_join {
	struct scan_rows *rows;
	const struct peers *peers;
	const struct plan *plan;
	struct scan_row **of_peer;
	struct mac_entry *macs;
	size_t mac_count;
	struct index by_mac;
	struct row_label *labels;
	size_t label_count;
	struct index by_label;
};

static struct mac_entry *mac_entry_of(struct row_join *join, const uint8_t mac[ETH_ALEN])
{
	struct index_search search = index_search(&join->by_mac, mac, ETH_ALEN);
	size_t i;

	while (index_next(&search, &i))
		if (mac_equal(join->macs[i].mac, mac))
			return &join->macs[i];
	index_add(&join->by_mac, mac, ETH_ALEN, join->mac_count);
	memcpy(join->macs[join->mac_count].mac, mac, ETH_ALEN);
	return &join->macs[join->mac_count++];
}

static struct scan_row *add_row(struct row_join *join, const struct peer *peer)
{
	struct scan_row *row = &join->rows->list[join->rows->count++];

	*row = (struct scan_row){.peer = *peer, .present = peer->echoed || peer->replied};
	return row;
}

/* One host may be "pi", "pi.local", "PI" and "pi.example.org". */
static bool are_alike(const struct name *a, const struct name *b)
{
	struct name first = name_first_label(a);

	return name_matches(b, &first);
}

static struct name label_key(const struct name *name, const uint8_t mac[ETH_ALEN])
{
	struct name first = name_first_label(name), key = name_folded(&first);

	name_append(&key, mac, ETH_ALEN);
	return key;
}

static struct scan_row *row_with_name(const struct row_join *join, const uint8_t mac[ETH_ALEN],
				      const struct name *name)
{
	struct name key = label_key(name, mac);
	struct index_search search = index_search(&join->by_label, key.wire, key.size);
	size_t i;

	while (join->labels && index_next(&search, &i))
		if (mac_equal(join->labels[i].row->peer.mac, mac) &&
		    are_alike(join->labels[i].name, name))
			return join->labels[i].row;
	return NULL;
}

static void add_label(struct row_join *join, struct scan_row *row, const struct name *name)
{
	struct name key = label_key(name, row->peer.mac);

	if (row_with_name(join, row->peer.mac, name))
		return;
	index_add(&join->by_label, key.wire, key.size, join->label_count);
	join->labels = grow(join->labels, join->label_count, sizeof(*join->labels));
	join->labels[join->label_count++] = (struct row_label){row, name};
}

static void add_peers(struct row_join *join)
{
	bool *aliases = peers_find_aliases(join->peers);

	for (size_t i = 0; i < join->peers->count; i++) {
		const struct peer *peer = &join->peers->list[i];
		struct mac_entry *entry;
		struct scan_row *row;

		if (aliases[i])
			continue;
		row = join->of_peer[i] = add_row(join, peer);
		if (!peer->has_mac)
			continue;
		if (peer_name(peer, QUESTION_NAME))
			add_label(join, row, peer_name(peer, QUESTION_NAME));
		entry = mac_entry_of(join, peer->mac);
		entry->rows = grow(entry->rows, entry->row_count, sizeof(void *));
		entry->rows[entry->row_count++] = row;
	}
	free(aliases);
}

static bool has_answered(const struct address_record *record)
{
	return record->fresh || record->ownership == OWNERSHIP_PROVEN;
}

/* Counts its addresses of that family that have answered, or that have not. */
static size_t *address_count(struct mac_entry *entry, const struct address_record *record)
{
	return &entry->address_counts[record->at.address.family == AF_INET][has_answered(record)];
}

/* Whether it has a name that is surely that of the node at the address. */
static bool is_named(const struct address_record *record)
{
	return record->name_count && record->ownership == OWNERSHIP_PROVEN &&
	       !record_is_contested(record);
}

static bool is_silent_ipv4(const struct address_record *record)
{
	return record->at.address.family == AF_INET && record->ownership == OWNERSHIP_PROVEN &&
	       record->name_probe.tries && !record->name_count;
}

/* One node may give another name by each protocol, but answers each at all its IPv4 addresses. */
static bool are_named_apart(const struct address_record *a, const struct address_record *b)
{
	bool comparable = a->at.address.family == AF_INET && b->at.address.family == AF_INET;

	for (const struct given_name *one = a->names; one < a->names + a->name_count; one++) {
		for (size_t i = 0; i < b->name_count; i++) {
			const struct given_name *other = &b->names[i];

			if (are_alike(&one->name, &other->name))
				return false;
			comparable |= one->source == other->source && !one->of_service &&
				      !other->of_service;
		}
	}
	return comparable;
}

static void compare_names(struct mac_entry *entry, const struct address_record *record)
{
	const struct address_record **first =
		&entry->first_named[record->at.address.family == AF_INET];

	if (!*first)
		*first = record;
	for (size_t i = 0; i < ARRAY_SIZE(entry->first_named); i++)
		entry->shared |=
			entry->first_named[i] && are_named_apart(entry->first_named[i], record);
}

static void count_claimants(struct row_join *join, const struct address_record *record)
{
	for (size_t i = 0; i < record->claimant_count; i++) {
		struct mac_entry *entry = mac_entry_of(join, record->claimants[i].mac);

		*address_count(entry, record) += !IN6_IS_ADDR_LINKLOCAL(&record->at.address.in6);
		entry->proxies |=
			record->claimants[i].router ||
			(record->ownership == OWNERSHIP_PROXIED && record->claimant_count == 1);
		entry->present |= has_answered(record);
		entry->probes_answered += record->probed;
		if (is_named(record))
			compare_names(entry, record);
		entry->has_silent_ipv4 |= is_silent_ipv4(record);
		entry->shared |= entry->has_silent_ipv4 && entry->first_named[1];
	}
}

/*
 * Without proof, an address is a node's own if nothing suggests otherwise: the node is no router,
 * has no other, and answered for this one if it answers at all. Few proxies answer an ARP probe,
 * and those for a whole range.
 */
static bool is_own(struct mac_entry *entry, const struct address_record *record)
{
	if (record->ownership == OWNERSHIP_PROVEN)
		return record->claimant_count == 1 || !entry->proxies;
	if (record->probed)
		return entry->probes_answered <= PROBED_ADDRESSES_MAX;
	return record->ownership == OWNERSHIP_UNKNOWN && !entry->proxies &&
	       *address_count(entry, record) == 1 && (record->fresh || !entry->present);
}

/* Such a list is believed. An empty one is also how the BSDs say that they won't tell. */
static bool has_whole_list(const struct scan_row *row, const struct address *address)
{
	const struct answer *list = peer_addresses(&row->peer, address->family);

	return list->status == ANSWER_GIVEN && list->address_count && !list->truncated;
}

/* A node replies to an echo to all nodes from one address, so two that do are two nodes. */
static int evidence(const struct scan_row *row)
{
	return 2 * row->peer.in_group + (row->peer.echoed || row->peer.replied);
}

/* The row that a MAC's addresses are most likely to belong to, or NULL. */
static struct scan_row *main_row(const struct mac_entry *entry, bool *tied)
{
	size_t best = 0;

	*tied = false;
	for (size_t i = 1; i < entry->row_count; i++) {
		int lead = evidence(entry->rows[i]) - evidence(entry->rows[best]);

		if (lead >= 0) {
			best = i;
			*tied = !lead;
		}
	}
	return entry->row_count ? entry->rows[best] : entry->extra;
}

static struct scan_row *row_at(const struct row_join *join, const struct endpoint *at)
{
	const struct peer *peer = peers_find(join->peers, at);

	return peer ? join->of_peer[peer - join->peers->list] : NULL;
}

/* Its position among the MAC's rows, or their count. */
static size_t row_that_lists(const struct mac_entry *entry, const struct address *address)
{
	size_t i = 0;

	while (i < entry->row_count &&
	       !answer_has_address(peer_addresses(&entry->rows[i]->peer, address->family), address))
		i++;
	return i;
}

static bool was_swept_for(const struct row_join *join, const struct address_record *record)
{
	return plan_sweeps(join->plan) || record->swept;
}

static bool needs_extra_row(const struct row_join *join, struct mac_entry *entry,
			    const struct address_record *record)
{
	bool proven =
		(record->ownership == OWNERSHIP_PROVEN || record->probed) && is_own(entry, record);

	if (record->at.address.family == AF_INET6)
		return proven && !entry->row_count;
	return was_swept_for(join, record) && (proven || !entry->row_count);
}

static struct scan_row *add_row_at(struct row_join *join, const struct mac_entry *entry,
				   const struct endpoint *at)
{
	struct peer peer = {.at = *at};

	peer_set_mac(&peer, entry->mac);
	return add_row(join, &peer);
}

static void add_to_row(struct row_join *join, struct scan_row *row, struct address_record *record,
		       bool own)
{
	struct record_list *list = own ? &row->own : &row->unconfirmed;

	list->list = grow(list->list, list->count, sizeof(void *));
	list->list[list->count++] = record;
	row->present |= has_answered(record);
	for (size_t i = 0; own && is_named(record) && i < record->name_count; i++) {
		add_label(join, row, &record->names[i].name);
		row->labelled = true;
	}
}

/* The row of the link-local address that ends as this one does, if that has no other name. */
static struct scan_row *row_with_same_id(const struct row_join *join, const struct mac_entry *entry,
					 struct endpoint at)
{
	struct scan_row *row;

	at.address.in6.s6_addr32[0] = htonl(LINK_LOCAL_START);
	at.address.in6.s6_addr32[1] = 0;
	row = at.address.family == AF_INET6 ? row_at(join, &at) : NULL;
	return row && !row->labelled && mac_equal(row->peer.mac, entry->mac) ? row : NULL;
}

/* Where several nodes have the MAC, a name shows whose an address is. */
static void place_by_name(struct row_join *join, struct mac_entry *entry,
			  struct address_record *record)
{
	const struct address *address = &record->at.address;
	struct scan_row *row = NULL;

	for (size_t i = 0; !row && i < record->name_count; i++)
		row = row_with_name(join, entry->mac, &record->names[i].name);
	if (!row)
		row = row_with_same_id(join, entry, record->at);
	if (row && !has_whole_list(row, address))
		add_to_row(join, row, record, true);
	else if (row && address->family == AF_INET)
		add_to_row(join, row, record, false);
	else if (!row && (entry->row_count || needs_extra_row(join, entry, record)))
		add_to_row(join, add_row_at(join, entry, &record->at), record, true);
}

static void place_at_mac(struct row_join *join, struct mac_entry *entry,
			 struct address_record *record)
{
	const struct address *address = &record->at.address;
	size_t lister = row_that_lists(entry, address);
	struct scan_row *row;
	bool tied, believed;

	if (lister < entry->row_count) {
		add_to_row(join, entry->rows[lister], record, true);
		return;
	}
	row = main_row(entry, &tied);
	believed = row && !tied && has_whole_list(row, address);
	tied |= entry->shared;
	if (is_named(record) && (believed ? address->family == AF_INET : tied)) {
		place_by_name(join, entry, record);
	} else if (row && !tied && !believed) {
		add_to_row(join, row, record, is_own(entry, record));
	} else if (needs_extra_row(join, entry, record)) {
		if (!entry->extra)
			entry->extra = add_row_at(join, entry, &record->at);
		add_to_row(join, entry->extra, record, is_own(entry, record));
	} else if (row && (address->family == AF_INET || !believed)) {
		/* An IPv6 address that a node leaves out may be temporary, so it is not shown. */
		add_to_row(join, row, record, false);
	}
}

static void place(struct row_join *join, struct address_record *record)
{
	struct scan_row *row = row_at(join, &record->at);

	if (row)
		add_to_row(join, row, record, true);
	if (row && !record_is_contested(record))
		return;
	for (size_t i = 0; i < record->claimant_count; i++)
		if (!row || !mac_equal(row->peer.mac, record->claimants[i].mac))
			place_at_mac(join, mac_entry_of(join, record->claimants[i].mac), record);
}

/* The rows' own addresses go first. IPv6 goes next, since it can bring a row that IPv4 joins. */
static int turn_of(const struct row_join *join, const struct address_record *record)
{
	if (record->at.address.family == AF_INET)
		return 2;
	return !row_at(join, &record->at);
}

static int compare_records(const void *a, const void *b)
{
	return address_compare(&(*(struct address_record *const *)a)->at.address,
			       &(*(struct address_record *const *)b)->at.address);
}

static void sort_records(struct record_list *records)
{
	if (records->count)
		qsort(records->list, records->count, sizeof(void *), compare_records);
}

static void finish_row(struct scan_row *row)
{
	sort_records(&row->own);
	sort_records(&row->unconfirmed);
	if (row->peer.wanted || !row->own.count)
		return;
	row->peer.at.address = row->own.list[0]->at.address;
	for (size_t i = 0; i < row->own.count; i++)
		row->peer.echoed |= row->own.list[i]->echoed;
}

static int compare_rows(const void *one, const void *other)
{
	const struct scan_row *a = one, *b = other;
	int order = peers_order(&a->peer, row_name(a, NULL), &b->peer, row_name(b, NULL));

	return order ? order : memcmp(a->peer.mac, b->peer.mac, ETH_ALEN);
}

void rows_join(struct scan_rows *rows, const struct peers *peers,
	       const struct address_records *records, const struct plan *plan)
{
	struct row_join join = {rows, peers, plan,
				.of_peer = allocate(peers->count, sizeof(void *))};
	size_t most = peers->count;

	for (size_t i = 0; i < records->count; i++)
		most += records->list[i]->claimant_count;
	*rows = (struct scan_rows){.list = allocate(most, sizeof(*rows->list))};
	join.macs = allocate(most, sizeof(*join.macs));
	add_peers(&join);
	for (size_t i = 0; i < records->count; i++)
		count_claimants(&join, records->list[i]);
	for (int turn = 0; turn <= 2; turn++)
		for (size_t i = 0; i < records->count; i++)
			if (turn_of(&join, records->list[i]) == turn)
				place(&join, records->list[i]);
	for (size_t i = 0; i < rows->count; i++)
		finish_row(&rows->list[i]);
	qsort(rows->list, rows->count, sizeof(*rows->list), compare_rows);
	for (size_t i = 0; i < join.mac_count; i++)
		free(join.macs[i].rows);
	free(join.macs);
	free(join.of_peer);
	free(join.labels);
	index_free(&join.by_mac);
	index_free(&join.by_label);
}

static void free_row(struct scan_row *row)
{
	free(row->own.list);
	free(row->unconfirmed.list);
}

void rows_remove(struct scan_rows *rows, size_t position)
{
	struct scan_row *row = &rows->list[position];

	free_row(row);
	memmove(row, row + 1, (--rows->count - position) * sizeof(*row));
}

void rows_free(struct scan_rows *rows)
{
	for (size_t i = 0; i < rows->count; i++)
		free_row(&rows->list[i]);
	free(rows->list);
}

/* Of two nodes with one address, either may have given its name. */
const struct name *row_name_by(const struct scan_row *row, const struct name_source *source)
{
	const struct given_name *best = NULL;

	if (source == &ni_source)
		return peer_name(&row->peer, QUESTION_NAME);
	for (size_t i = 0; i < row->own.count; i++) {
		const struct given_name *given = record_name(row->own.list[i], source);

		if (given && !record_is_contested(row->own.list[i]) &&
		    (!best || (best->of_service && !given->of_service)))
			best = given;
	}
	return best ? &best->name : NULL;
}

const struct name *row_name(const struct scan_row *row, const struct name_source **source)
{
	const struct name_source *const *next = name_sources, *tried = &ni_source;

	while (tried && !row_name_by(row, tried))
		tried = *next++;
	if (source)
		*source = tried;
	return tried ? row_name_by(row, tried) : NULL;
}
