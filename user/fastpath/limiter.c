// SPDX-License-Identifier: MIT
#include "fastpath/limiter.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/random.h"

enum {
	BURST_MIN = 100,
	/* The clock may move only every 10 ms, so a burst holds 20 ms of tokens at least. */
	BURSTS_PER_SECOND = 50,
	/* Each CPU may hold one batch, which bounds the error. A source reaches few CPUs. */
	INTERFACE_BATCHES_PER_SECOND = 10000,
	SOURCE_BATCHES_PER_SECOND = 2000,

	ERROR_RATE = 10,
	ERROR_BURST = 10,
	DENIED_RATE = 100,
};

static struct ni_rate make_rate(uint64_t per_second, uint64_t burst, uint64_t batches_per_second)
{
	struct ni_rate rate = {.batch = NI_BATCH_MAX};

	if (per_second) {
		rate.interval = (NS_PER_SECOND << NI_INTERVAL_SHIFT) / per_second;
		rate.burst_ns =
			MAX(burst, per_second / BURSTS_PER_SECOND) * NS_PER_SECOND / per_second;
		rate.batch = MIN(MAX(per_second / batches_per_second, 1), NI_BATCH_MAX);
	}
	return rate;
}

/* It starts anywhere, so that a worker does not repeat the one whose maps it has taken over. */
static uint32_t new_owner(void)
{
	static uint32_t last;

	if (!last)
		last = (uint32_t)random_bits() * NI_BATCH_MAX;
	do
		last += NI_BATCH_MAX;
	while (!last);
	return last;
}

/* A debt at a low rate would keep a set from every link for as long as the old burst lasted. */
static void forgive(struct ni_source *pair, uint32_t owner)
{
	if (pair->owner == owner)
		memset(pair, 0, NI_SOURCES_PER_SET * sizeof(*pair));
}

struct limiter limiter_in(const struct maps *maps, uint32_t entry)
{
	return (struct limiter){&maps->links[entry].limiter, maps->sources};
}

void limiter_set_rates(const struct limiter *limiter, uint32_t interface, uint32_t source)
{
	struct ni_rates rates = {
		.interface = make_rate(interface, BURST_MIN, INTERFACE_BATCHES_PER_SECOND),
		.source = make_rate(source, BURST_MIN, SOURCE_BATCHES_PER_SECOND),
		.error = make_rate(ERROR_RATE, ERROR_BURST, ERROR_RATE),
		.stranger = make_rate(DENIED_RATE, BURST_MIN, DENIED_RATE),
		.seed = hash_seed(),
		.owner = new_owner(),
	};
	struct ni_limiter *own = limiter->own;
	uint32_t before = own->rates.owner;

	/* Half of the burst is kept for answers, so a flood of errors can't cost one. */
	rates.spare = (struct ni_rate){rates.interface.interval, rates.interface.burst_ns / 2, 1};
	if (before && memcmp(&own->rates, &rates, offsetof(struct ni_rates, seed)) == 0)
		return;
	own->rates = rates;
	memset(&own->totals, 0, sizeof(own->totals));
	memset(own->spare, 0, sizeof(own->spare));
	for (size_t i = 0; before && i < NI_SOURCE_SETS; i++) {
		forgive(limiter->sets[i].replies, before);
		forgive(limiter->sets[i].admissions, before);
	}
}

enum ni_outcome limiter_check(const struct limiter *limiter, const struct address *source,
			      enum ni_outcome outcome, uint64_t coarse_ns)
{
	const struct ni_rates *rates = &limiter->own->rates;
	struct ni_buckets *buckets = &limiter->own->totals.replies;
	struct ni_ip key = address_key(source);
	uint64_t hash = ni_ip_hash(&key, rates->seed);
	struct ni_source *shared = limiter->sets[ni_slot(hash, NI_SOURCE_SETS)].replies;
	struct ni_source *spare = limiter->own->spare[ni_slot(hash, NI_SPARE_SETS)].replies;

	if (outcome == NI_ANSWERED) {
		enum ni_outcome limit =
			ni_exceeded_limit(rates, ni_pair_to_read(shared, spare, rates->owner), hash,
					  &buckets->interface_full_at, 1, coarse_ns);

		if (limit != NI_ANSWERED)
			return limit;
	} else if (!ni_take(&buckets->error_full_at, &rates->error, 1, coarse_ns)) {
		return NI_LIMITED_ERROR;
	}
	if (!ni_take_for_source(ni_pair_to_pay(shared, spare, rates->owner, coarse_ns), hash,
				&rates->source, coarse_ns))
		return NI_LIMITED_SOURCE;
	if (!ni_take(&buckets->interface_full_at,
		     outcome == NI_ANSWERED ? &rates->interface : &rates->spare, 1, coarse_ns))
		return NI_LIMITED_INTERFACE;
	return outcome;
}

void limiter_refund(const struct limiter *limiter)
{
	__sync_fetch_and_sub(&limiter->own->totals.replies.interface_full_at,
			     ni_cost(&limiter->own->rates.interface, 1));
}

struct ni_ip address_key(const struct address *address)
{
	struct ni_ip key;

	memcpy(&key, &address->in6, sizeof(key));
	return key;
}

uint64_t hash_seed(void)
{
	return random_bits() | 1;
}
