/* SPDX-License-Identifier: MIT */
/* Every request that was sent, by nonce. A retry has its own, so round-trip times are exact. */
#pragma once

#include "base/index.h"
#include "wire/request.h"

struct pending_request {
	struct request request;
	uint64_t sent_ns;
};

struct pending {
	struct pending_request *entries;
	size_t count, capacity;
	struct index by_nonce;
};

void pending_init(struct pending *pending, size_t capacity);
void pending_free(struct pending *pending);

/* Enters a request that is about to be sent, with a random nonce. NULL, with errno, if it can't. */
const struct request *pending_add(struct pending *pending, const struct endpoint *to,
				  enum question question);

/* NULL if the nonce is not ours. Pointers last until the next pending_add(). */
const struct pending_request *pending_find(const struct pending *pending,
					   const struct nonce *nonce);
