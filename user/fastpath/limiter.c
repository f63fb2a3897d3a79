// SPDX-License-Identifier: MIT
#include "fastpath/limiter.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"

enum {
	BURST_MIN = 100,
	/* The clock may move only every 10 ms, so a burst holds 20 ms of tokens at least. */
	BURSTS_PER_SECOND = 50,
	BATCHES_PER_SECOND = 10000,
	BATCH_MAX = 256,
	ERROR_RATE = 10,
	ERROR_BURST = 10,
	STRANGER_RATE = 100,
};

static struct ni_rate make_rate(uint64_t per_second, uint64_t burst)
{
	struct ni_rate rate = {.batch = BATCH_MAX};

	if (per_second) {
		rate.interval = (NS_PER_SECOND << NI_INTERVAL_SHIFT) / per_second;
		rate.burst_ns =
			MAX(burst, per_second / BURSTS_PER_SECOND) * NS_PER_SECOND / per_second;
		rate.batch = MIN(MAX(per_second / BATCHES_PER_SECOND, 1), BATCH_MAX);
	}
	return rate;
}

void limiter_set_rates(struct ni_rates *rates, uint32_t interface, uint32_t source)
{
	*rates = (struct ni_rates){
		.interface = make_rate(interface, BURST_MIN),
		.source = make_rate(source, BURST_MIN),
		.error = make_rate(ERROR_RATE, ERROR_BURST),
		.stranger = make_rate(STRANGER_RATE, BURST_MIN),
		.seed = hash_seed(),
	};
}

enum ni_outcome limiter_check(struct ni_limits *limits, const struct ni_rates *rates,
			      const struct address *source, enum ni_outcome outcome,
			      uint64_t coarse_ns)
{
	struct ni_buckets *buckets = &limits->replies;
	struct ni_ip key = address_key(source);

	if (outcome != NI_ANSWERED &&
	    !ni_take(&buckets->error_full_at, &rates->error, 1, coarse_ns))
		return NI_LIMITED_ERROR;
	if (!ni_take_for_source(buckets, rates, ni_ip_hash(&key, rates->seed), 1, coarse_ns))
		return NI_LIMITED_SOURCE;
	if (!ni_take(&buckets->interface_full_at, &rates->interface, 1, coarse_ns))
		return NI_LIMITED_INTERFACE;
	return outcome;
}

struct ni_ip address_key(const struct address *address)
{
	struct ni_ip key;

	memcpy(&key, &address->in6, sizeof(key));
	return key;
}

uint64_t hash_seed(void)
{
	uint64_t seed;

	arc4random_buf(&seed, sizeof(seed));
	return seed | 1;
}
