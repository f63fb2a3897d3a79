// SPDX-License-Identifier: MIT
#include "querier/ledger.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "base/clock.h"
#include "base/memory.h"

void ledger_init(struct ledger *ledger, size_t capacity)
{
	*ledger = (struct ledger){.capacity = capacity};
	index_init(&ledger->by_nonce, capacity);
}

void ledger_free(struct ledger *ledger)
{
	free(ledger->entries);
	index_free(&ledger->by_nonce);
}

const struct request *ledger_add(struct ledger *ledger, const struct endpoint *to,
				 enum question question)
{
	struct request request = {.to = *to, .question = question};
	size_t size = to->address.family == AF_INET ? DOMAIN_NONCE_SIZE : sizeof(request.nonce);

	if (ledger->count == ledger->capacity) {
		errno = ENOBUFS;
		return NULL;
	}
	if (getrandom(&request.nonce, size, 0) < 0)
		return NULL;
	index_add(&ledger->by_nonce, &request.nonce, sizeof(request.nonce), ledger->count);
	ledger->entries = grow(ledger->entries, ledger->count, sizeof(*ledger->entries));
	ledger->entries[ledger->count] = (struct ledger_entry){request, clock_ns()};
	return &ledger->entries[ledger->count++].request;
}

const struct ledger_entry *ledger_find(const struct ledger *ledger, const struct nonce *nonce)
{
	struct index_search search = index_search(&ledger->by_nonce, nonce, sizeof(*nonce));
	size_t i;

	while (index_next(&search, &i))
		if (!memcmp(&ledger->entries[i].request.nonce, nonce, sizeof(*nonce)))
			return &ledger->entries[i];
	return NULL;
}
