// SPDX-License-Identifier: MIT
#include "querier/claims.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/memory.h"

void records_free(struct address_records *records)
{
	for (size_t i = 0; i < records->count; i++) {
		free(records->list[i]->names);
		free(records->list[i]);
	}
	free(records->list);
	index_free(&records->by_endpoint);
}

struct address_record *records_find(const struct address_records *records,
				    const struct endpoint *at)
{
	struct index_search search = index_search(&records->by_endpoint, at, sizeof(*at));
	size_t i;

	while (index_next(&search, &i))
		if (endpoint_equal(&records->list[i]->at, at))
			return records->list[i];
	return NULL;
}

struct address_record *records_add(struct address_records *records, const struct endpoint *at,
				   uint64_t now_ns)
{
	struct address_record *record = records_find(records, at);

	if (record)
		return record;
	if (records->count == RECORDS_MAX) {
		records->overflowed = true;
		return NULL;
	}
	record = allocate(1, sizeof(*record));
	*record = (struct address_record){.at = *at, .first_seen_ns = now_ns};
	index_add(&records->by_endpoint, at, sizeof(*at), records->count);
	records->list = grow(records->list, records->count, sizeof(void *));
	records->list[records->count++] = record;
	return record;
}

static void note_mac(struct address_record *record, const struct claim *claim)
{
	size_t i = 0;

	if (!record->fresh)
		record->claimant_count = 0;
	record->fresh = !claim->cached;
	memcpy(record->last_mac, claim->mac, ETH_ALEN);
	while (i < record->claimant_count && !mac_equal(record->claimants[i].mac, claim->mac))
		i++;
	if (i == RECORD_MACS_MAX)
		return;
	memcpy(record->claimants[i].mac, claim->mac, ETH_ALEN);
	record->claimants[i].router = claim->router;
	record->claimant_count = MAX(record->claimant_count, i + 1);
}

/* The choice among services does not depend on which replies first. */
static bool is_better(const struct given_name *name, const struct given_name *other)
{
	if (!name->of_service || !other->of_service)
		return other->of_service;
	if (name->name.labels != other->name.labels)
		return name->name.labels < other->name.labels;
	return memcmp(name->name.wire, other->name.wire, MIN(name->name.size, other->name.size)) <
	       0;
}

/* The names are kept in order of preference. */
static void note_name(struct address_record *record, const struct given_name *name)
{
	size_t place = record->name_count, services = 0;

	for (size_t i = record->name_count; i--;) {
		const struct given_name *other = &record->names[i];

		if (other->source != name->source)
			continue;
		if (name->of_service ? name_equal(&other->name, &name->name) : !other->of_service)
			return;
		services += other->of_service;
		if (is_better(name, other))
			place = i;
	}
	if (name->of_service && services == RECORD_SERVICE_NAMES_MAX)
		return;
	record->names = grow(record->names, record->name_count, sizeof(*name));
	memmove(&record->names[place + 1], &record->names[place],
		(record->name_count++ - place) * sizeof(*name));
	record->names[place] = *name;
}

void record_note_claim(struct address_record *record, const struct claim *claim)
{
	record_note_ownership(record, claim->ownership);
	if (claim->mac && !(claim->cached && record->fresh))
		note_mac(record, claim);
	if (claim->name)
		note_name(record,
			  &(struct given_name){claim->source, *claim->name, claim->of_service});
}

void record_note_ownership(struct address_record *record, enum ownership ownership)
{
	record->ownership = MAX(record->ownership, ownership);
}

void record_note_echo(struct address_record *record, const struct request *request)
{
	record_note_ownership(record, OWNERSHIP_PROVEN);
	record->echoed = true;
	if (!address_is_multicast(&request->to.address))
		return;
	record->echoed_to_all = true;
	record->echoed_twice |=
		memcmp(&record->last_echo, &request->nonce, sizeof(request->nonce)) == 0;
	record->last_echo = request->nonce;
}

const struct given_name *record_name(const struct address_record *record,
				     const struct name_source *source)
{
	for (size_t i = 0; i < record->name_count; i++)
		if (record->names[i].source == source)
			return &record->names[i];
	return NULL;
}

bool records_are_one_node(const struct address_record *a, const struct address_record *b)
{
	return a == b || (a->claimant_count == 1 && b->claimant_count == 1 &&
			  mac_equal(a->claimants[0].mac, b->claimants[0].mac));
}
