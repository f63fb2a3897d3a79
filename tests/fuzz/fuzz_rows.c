// SPDX-License-Identifier: MIT
/*
 * Takes each three bytes as something that a scan has found: what, of which address, and from which
 * MAC. However they contradict each other, no node may get an address that its MAC never had.
 */
#include <assert.h>

#include "querier/probes.h"
#include "querier/rows.h"
#include "querier/sources.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct plan plan = {
	.kind = PLAN_LINK, .links = {1}, .questions = ASK_OVERVIEW, .sweep_subnets = true};

static struct address address_for(uint8_t byte)
{
	const uint8_t last = byte % 4;

	switch (byte / 4 % 3) {
	case 0:
		return address_from(AF_INET, (uint8_t[]){192, 0, 2, last});
	case 1:
		return address_from(AF_INET6, (uint8_t[16]){0xfe, 0x80, [15] = last});
	default:
		return address_from(AF_INET6, (uint8_t[16]){0x20, 0x01, 0x0d, 0xb8, [15] = last});
	}
}

static const struct name_source *source_for(uint8_t byte)
{
	size_t count = 1;

	while (name_sources[count])
		count++;
	return name_sources[byte % count];
}

static void note_event(struct peers *peers, struct address_records *records, const uint8_t event[3])
{
	const struct name name = {.size = 3, .labels = 1, .wire = {1, 'a' + event[2] % 3}};
	const uint8_t kind = event[0] % 5, detail = event[0] / 5;
	const uint8_t mac[ETH_ALEN] = {2, [5] = event[2] % 6};
	struct claim claim = {.at = {address_for(event[1]), 1},
			      .mac = mac,
			      .cached = kind <= 1,
			      .router = detail & 1,
			      .ownership = kind == 2 ? detail / 2 % 3 : OWNERSHIP_UNKNOWN};
	struct address_record *record = records_add(records, &claim.at, 0);

	if (kind == 0 && claim.at.address.family == AF_INET6)
		peers_add(peers, &plan, &claim.at)->echoed = detail & 2;
	if (claim.cached)
		peers_note_neighbour(&claim, peers);
	if (kind <= 2)
		record_note_claim(record, &claim);
	if (kind == 3)
		record_note_echo(record, &(struct request){.to.address = address_all_nodes});
	if (kind == 4)
		record_note_claim(record, &(struct claim){.name = &name,
							  .source = source_for(detail),
							  .of_service = detail & 4});
}

static void check_row(const struct scan_row *row)
{
	assert(row->peer.wanted || row->own.count || row->unconfirmed.count);
	for (size_t i = 0; i < row->own.count; i++) {
		const struct address_record *record = row->own.list[i];
		bool had = row->peer.wanted &&
			   address_equal(&record->at.address, &row->peer.at.address);

		assert(had || record->ownership != OWNERSHIP_PROXIED);
		for (size_t j = 0; j < record->claimant_count; j++)
			had |= mac_equal(record->claimants[j].mac, row->peer.mac);
		assert(had);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct address_records records = {0};
	struct scan_rows rows;
	struct peers peers = {0};

	for (; size >= 3; data += 3, size -= 3)
		note_event(&peers, &records, data);
	probes_choose(&records, &peers, &plan, 0);
	rows_join(&rows, &peers, &records, &plan);
	for (size_t i = 0; i < rows.count; i++)
		check_row(&rows.list[i]);
	rows_free(&rows);
	records_free(&records);
	peers_free(&peers);
	return 0;
}
