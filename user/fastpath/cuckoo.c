// SPDX-License-Identifier: MIT
#include "fastpath/cuckoo.h"

#include <string.h>

#include "fastpath/limiter.h"

enum {
	EVICTIONS_MAX = 64,
	SEED_ATTEMPTS = 32,
};

static uint32_t slot_for(const struct ni_table *table, const void *address, int choice)
{
	return table->first + ni_slot(ni_ip_hash(address, table->seeds[choice]), table->count);
}

static bool place(struct ni_address *slots, const struct ni_table *table, struct ni_address entry)
{
	uint32_t slot = slot_for(table, entry.address, 0);

	/* Addresses that came earlier matter more, and keep the slot that is probed first. */
	if (slots[slot].flags)
		slot = slot_for(table, entry.address, 1);
	for (int i = 0; i < EVICTIONS_MAX; i++) {
		struct ni_address evicted = slots[slot];

		slots[slot] = entry;
		if (!evicted.flags)
			return true;
		entry = evicted;
		slot = slot_for(table, entry.address, slot == slot_for(table, entry.address, 0));
	}
	return false;
}

bool cuckoo_fill(struct ni_address *slots, struct ni_table *table, const struct ni_address *entries,
		 uint32_t count)
{
	/* New ones take system calls, so they serve until they fail. */
	static __u64 seeds[2];
	uint32_t placed = 0;

	for (int attempt = 0; placed < count && attempt < SEED_ATTEMPTS; attempt++) {
		for (int i = 0; i < 2; i++)
			table->seeds[i] = seeds[i] = attempt || !seeds[i] ? hash_seed() : seeds[i];
		memset(&slots[table->first], 0, table->count * sizeof(*slots));
		for (placed = 0; placed < count && place(slots, table, entries[placed]);)
			placed++;
	}
	return placed == count;
}

const struct ni_address *cuckoo_find(const struct ni_address *slots, const struct ni_table *table,
				     const struct address *address)
{
	const struct ni_ip key = address_key(address);

	for (int choice = 0; choice < 2 && table->count; choice++) {
		const struct ni_address *entry = &slots[slot_for(table, &key, choice)];

		if (entry->flags & NI_ADDRESS_USED &&
		    memcmp(entry->address, &key, sizeof(key)) == 0 &&
		    !(entry->flags & NI_ADDRESS_IPV4) == (address->family == AF_INET6))
			return entry;
	}
	return NULL;
}
