// SPDX-License-Identifier: MIT
#include "querier/probes.h"

#include "querier/rows.h"

enum {
	PROBE_TRIES = 2,
	/* A proxy may answer for a whole subnet. More follow as these are proven. */
	UNPROVEN_PROBES_MAX = 16,
	/* For one row and family. Those that turn out to be other nodes' get rows of their own. */
	PROVEN_PROBES_MAX = 64,
};

/* Of a node's time to reply, NI has a quarter to itself, and the first try of a probe another. */
static uint64_t quarter_ns(const struct plan *plan)
{
	return plan->timeout_ms * NS_PER_MS / 4;
}

static bool is_new(const struct address_record *record, const struct plan *plan, uint64_t now_ns)
{
	return now_ns < record->first_seen_ns + quarter_ns(plan);
}

/* An address that has just turned up may yet prove to be that of a responder. */
static bool awaits_ni(const struct scan_row *row, const struct plan *plan, uint64_t now_ns)
{
	const struct peer *peer = &row->peer;

	if (!peer->wanted)
		return is_new(row->own.count ? row->own.list[0] : row->unconfirmed.list[0], plan,
			      now_ns);
	return peer_next_ns(peer, now_ns) != NEVER_NS &&
	       (!peer->sent || now_ns < peer->first_sent_ns + quarter_ns(plan));
}

/* Whether it is still unknown whose address it is. */
static bool needs_check(const struct address_record *record)
{
	if (record->echoed_twice)
		return !record->fresh;
	if (record->in_ni_list || IN6_IS_ADDR_LINKLOCAL(&record->at.address.in6))
		return false;
	return !record->fresh ||
	       (record->at.address.family == AF_INET && record->ownership == OWNERSHIP_UNKNOWN);
}

/* Each address is asked once for a better name, and twice if it may be another node's. */
static bool needs_name(const struct scan_row *row, const struct address_record *record, bool own)
{
	bool is_ipv4 = record->at.address.family == AF_INET;

	if (peer_name(&row->peer, QUESTION_NAME) &&
	    (record->in_ni_list || (!is_ipv4 && (own || record->ownership != OWNERSHIP_PROVEN))))
		return false;
	return !record->name_probe.tries || (!record->name_count && !own);
}

static void choose_for_row(const struct scan_row *row)
{
	bool has_name = row_name(row, NULL);
	size_t checks = 0, name_probes[2][2] = {0};

	for (size_t i = 0; i < row->own.count + row->unconfirmed.count; i++) {
		bool own = i < row->own.count;
		struct address_record *record =
			own ? row->own.list[i] : row->unconfirmed.list[i - row->own.count];
		bool proven = record->ownership == OWNERSHIP_PROVEN;

		if (needs_check(record) && checks++ < UNPROVEN_PROBES_MAX)
			record->check.wanted = true;
		if (record->ownership != OWNERSHIP_PROXIED &&
		    name_probes[record->at.address.family == AF_INET][proven]++ <
			    (proven ? PROVEN_PROBES_MAX : UNPROVEN_PROBES_MAX))
			record->name_probe.wanted |= !has_name || needs_name(row, record, own);
	}
}

static void mark_listed(struct address_records *records, const struct peer *peer, int family)
{
	const struct answer *list = peer_addresses(peer, family);

	for (size_t i = 0; list->status == ANSWER_GIVEN && i < list->address_count; i++) {
		struct address_record *record = records_find(
			records, &(struct endpoint){list->addresses[i].address, peer->at.link});

		if (record)
			record->in_ni_list = true;
	}
}

bool probes_choose(struct address_records *records, const struct peers *peers,
		   const struct plan *plan, uint64_t now_ns)
{
	struct scan_rows rows;
	bool more = false;

	for (size_t i = 0; i < peers->count; i++) {
		mark_listed(records, &peers->list[i], AF_INET6);
		mark_listed(records, &peers->list[i], AF_INET);
	}
	for (size_t i = 0; i < records->count; i++) {
		struct address_record *record = records->list[i];
		/* These are in no node's list, or may be missing from one. */
		bool unplaced =
			needs_check(record) && (!record->claimant_count || record->echoed_twice);

		record->name_probe.wanted = false;
		record->check.wanted = unplaced && !is_new(record, plan, now_ns);
		more |= unplaced && !record->check.wanted;
	}
	rows_join(&rows, peers, records, plan);
	for (size_t i = 0; i < rows.count; i++) {
		if (awaits_ni(&rows.list[i], plan, now_ns))
			more = true;
		else
			choose_for_row(&rows.list[i]);
	}
	rows_free(&rows);
	return more;
}

bool probe_take(struct probe *probe, const struct plan *plan, uint64_t now_ns)
{
	if (!probe->wanted || probe->tries == PROBE_TRIES || now_ns < probe->due_ns)
		return false;
	probe->due_ns = now_ns + ++probe->tries * quarter_ns(plan);
	return true;
}

uint64_t probe_next_ns(const struct probe *probe, uint64_t now_ns)
{
	return probe->wanted && (probe->tries < PROBE_TRIES || now_ns < probe->due_ns)
		       ? probe->due_ns
		       : NEVER_NS;
}
