// SPDX-License-Identifier: MIT
#include "querier/pending.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "base/clock.h"
#include "base/memory.h"

void pending_init(struct pending *pending, size_t capacity)
{
	*pending = (struct pending){.capacity = capacity};
	index_init(&pending->by_nonce, capacity);
}

void pending_free(struct pending *pending)
{
	free(pending->entries);
	index_free(&pending->by_nonce);
}

const struct request *pending_add(struct pending *pending, const struct endpoint *to,
				  enum question question)
{
	struct request request = {.to = *to, .question = question};
	size_t size = to->address.family == AF_INET ? DOMAIN_NONCE_SIZE : sizeof(request.nonce);

	if (pending->count == pending->capacity) {
		errno = ENOBUFS;
		return NULL;
	}
	if (getrandom(&request.nonce, size, 0) < 0)
		return NULL;
	index_add(&pending->by_nonce, &request.nonce, sizeof(request.nonce), pending->count);
	pending->entries = grow(pending->entries, pending->count, sizeof(*pending->entries));
	pending->entries[pending->count] = (struct pending_request){request, clock_ns()};
	return &pending->entries[pending->count++].request;
}

const struct pending_request *pending_find(const struct pending *pending, const struct nonce *nonce)
{
	struct index_search search = index_search(&pending->by_nonce, nonce, sizeof(*nonce));
	size_t i;

	while (index_next(&search, &i))
		if (!memcmp(&pending->entries[i].request.nonce, nonce, sizeof(*nonce)))
			return &pending->entries[i];
	return NULL;
}
