// SPDX-License-Identifier: MIT
/* What a round of `scan` has found: gathering it, printing it, and saying what it may lack. */
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/query_shared.h"
#include "cli/scan.h"
#include "cli/waiting.h"

enum {
	NOTED_NODES_MAX = 10,
};

void scan_result_init(struct scan_result *result, struct scan_set *set)
{
	*result = (struct scan_result){set, allocate(set->count, sizeof(*result->rows)), {0}};
	for (size_t i = 0; i < set->count; i++) {
		struct scan_rows *rows = &result->rows[i];
		size_t first = result->nodes.count;

		scan_finish(&set->list[i], rows);
		for (size_t j = 0; j < rows->count; j++)
			nodes_add_row(&result->nodes, &set->list[i], &rows->list[j]);
		if (rows->count)
			find_conflicts(&set->list[i], &result->nodes.list[first], rows->count,
				       false);
	}
}

void scan_result_free(struct scan_result *result)
{
	nodes_free(&result->nodes);
	for (size_t i = 0; i < result->set->count; i++)
		rows_free(&result->rows[i]);
	free(result->rows);
}

void scan_print(struct scan_output *output, const struct scan_lines *lines)
{
	struct vendor *vendors = allocate(lines->count, sizeof(*vendors));
	struct notes notes = {0};

	for (size_t i = 0; i < lines->count; i++)
		memcpy(vendors[i].mac, lines->list[i].node->mac, ETH_ALEN);
	vendors_find(vendors, lines->count, &notes);
	warn_of_notes(&notes);
	output->lines = lines;
	output->vendors = vendors;
	output->time = time(NULL);
	if (output->format == AS_JSON)
		print_scan_json(output);
	else if (output->format == AS_CSV)
		print_scan_csv(output);
	else if (lines->count)
		print_scan_table(output);
	output->has_begun = true;
	fflush(stdout);
	notes_free(&notes);
	free(vendors);
}

/* A node that only the multicast query found had a short random delay. Others may not have. */
static bool may_be_incomplete(const struct peers *peers)
{
	for (size_t i = 0; i < peers->count; i++)
		if (peers->list[i].replied_via_group && !peers->list[i].echoed)
			return true;
	return false;
}

/* Only echoes tell: a late reply to the multicast query can pass a firewall as a unicast one's. */
static bool lacks_multicast(const struct peers *peers)
{
	bool answers = false;

	for (size_t i = 0; i < peers->count; i++) {
		if (peers->list[i].echoed_via_group)
			return false;
		answers |= peers->list[i].echoed;
	}
	return answers || peers_count_replies(peers);
}

/* A device behind such an address would otherwise be missing with no notice. */
static void note_unconfirmed_addresses(const struct scan_rows *rows)
{
	size_t noted = 0;

	for (const struct scan_row *row = rows->list;
	     row < &rows->list[rows->count] && noted < NOTED_NODES_MAX; row++) {
		char mac[MAC_TEXT_SIZE], address[ADDRESS_TEXT_SIZE];
		struct string more = {""};
		size_t count = 0;

		for (size_t i = 0; i < row->unconfirmed.count; i++) {
			const struct address_record *record = row->unconfirmed.list[i];

			if (record->fresh && record->at.address.family == AF_INET && !count++)
				address_format(&record->at.address, address);
		}
		if (count > 1)
			string_set(&more, " and %zu more", count - 1);
		if (count)
			log_info("%s answers ARP for %s%s, perhaps on behalf of others, so its row "
				 "leaves that out",
				 mac_format(row->peer.mac, mac), address, more.text);
		noted += count > 0;
	}
}

static void warn_of_gaps(const struct scan *scan, bool found_any)
{
	const struct peers *peers = &scan->querier.peers;
	struct string prefix = {""}, text = {""};

	if (scan->shared->has_several_links)
		string_set(&prefix, "%s: ", scan->name);
	if (found_any && append_link_cause(&text, &scan->plan))
		log_warning("%s: %s", scan->name, text.text);
	if (!scan->plan.questions)
		log_warning("%s has no usable IPv6 address, so only IPv4 was scanned", scan->name);
	if (!plan_awaits_delayed_replies(&scan->plan) && may_be_incomplete(peers))
		log_warning("%ssome responders here did not answer ping; --wait may find more",
			    prefix.text);
	if (lacks_multicast(peers)) {
		string_set(&text,
			   "neighbours reply, but none to a multicast ping, so others may be "
			   "missing");
		append_firewall_cause(&text);
		log_warning("%s%s", prefix.text, text.text);
	}
	if (scan->records.overflowed)
		log_warning("%ssome addresses were ignored: the limit is %d", prefix.text,
			    RECORDS_MAX);
}

bool scan_result_warn(const struct scan_result *result)
{
	const struct scan_set *set = result->set;
	bool whole = true;

	for (size_t i = 0, first = 0; i < set->count; first += result->rows[i++].count) {
		const struct scan *scan = &set->list[i];
		const struct scan_rows *rows = &result->rows[i];

		if (querier_has_failed(&scan->querier)) {
			log_message(scan->matched ? LOG_WARNING : LOG_ERR, "%s",
				    scan->querier.failure.text);
			whole &= scan->matched;
			continue;
		}
		if (rows->count)
			find_conflicts(scan, &result->nodes.list[first], rows->count, true);
		if (plan_sweeps(&scan->plan))
			note_unconfirmed_addresses(rows);
		warn_of_gaps(scan, rows->count);
	}
	warn_of_notes(&set->shared.notes);
	warn_of_limits(&set->queriers);
	return whole;
}
