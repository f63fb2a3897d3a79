/* SPDX-License-Identifier: MIT */
/* Every request that was sent, by nonce. A retry has its own, so round-trip times are exact. */
#pragma once

#include "base/index.h"
#include "querier/message.h"

struct ledger_entry {
	struct request request;
	uint64_t sent_ns;
};

struct ledger {
	struct ledger_entry *entries;
	size_t count, capacity;
	struct index by_nonce;
};

void ledger_init(struct ledger *ledger, size_t capacity);
void ledger_free(struct ledger *ledger);

/* Enters a request that is about to be sent, with a random nonce. NULL, with errno, if it can't. */
const struct request *ledger_add(struct ledger *ledger, const struct endpoint *to,
				 enum question question);

/* NULL if the nonce is not ours. Pointers last until the next ledger_add(). */
const struct ledger_entry *ledger_find(const struct ledger *ledger, const struct nonce *nonce);
