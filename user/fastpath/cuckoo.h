/* SPDX-License-Identifier: MIT */
/* One hash table of addresses. `slots` is all of ni_addresses. */
#pragma once

#include "ni_maps.h"
#include "wire/address.h"

enum {
	/* A cuckoo table of two choices stops working at half full. */
	SLOTS_PER_ADDRESS = 3,
};

/* Chooses the table's seeds, and returns whether any gave each entry a slot. */
bool cuckoo_fill(struct ni_address *slots, struct ni_table *table, const struct ni_address *entries,
		 uint32_t count);

const struct ni_address *cuckoo_find(const struct ni_address *slots, const struct ni_table *table,
				     const struct address *address);
