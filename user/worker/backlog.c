// SPDX-License-Identifier: MIT
#include "worker/backlog.h"

#include <stdlib.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/list.h"
#include "base/memory.h"
#include "base/random.h"
#include "fastpath/limiter.h"
#include "host/icmp_socket.h"
#include "host/route.h"

enum {
	/* Together these let some 250 replies wait before any is held back. */
	REPLIES_PER_REVIEW = 128,
	CROWDED_BYTES = 64 << 10,
	/* What the kernel charges for the longest reply. */
	REPLY_BYTES = 2304,
	SWEEP_MS = 500,
	/* Bounds the work of a sweep, however large the neighbour table may grow. */
	BUDGET_MAX = 16384,
	/* Hops that have failed are tried again within about this fraction of the budget. */
	RETRY_SHARE = 8,
	FAILED_SETS = 16384,
	FAILED_WAYS = 4,
};

/* A next hop that is being solicited for our sake. */
struct hop {
	struct address address;
	uint32_t hash;
	uint32_t replies;
	bool slow; /* a sweep has found it pending */
};

struct pool {
	LIST_HEAD(, backlog) backlogs;
	size_t replies; /* since the last review */
	bool crowded;
	size_t budget; /* of hops */
	size_t hop_count;
	uint64_t sweep_ms;
};

struct backlog {
	LIST_ENTRY(backlog) entry;
	struct pool *pool;
	int fd;
	int family;
	int link;
	bool used;                 /* since the last review */
	struct icmp_memory memory; /* as of then, plus what has been admitted to wait */
	struct hop *hops;
	size_t hop_count;
};

static struct pool ipv6_pool, ipv4_pool;

/* The hashes of hops that did not answer. One that is pushed out only counts as new again. */
static uint32_t failed[FAILED_SETS][FAILED_WAYS];

/* Never 0. */
static uint32_t hash_hop(const struct address *address, int link)
{
	static uint64_t seed;
	struct ni_ip key = address_key(address);

	if (!seed)
		seed = hash_seed();
	return ((uint32_t)(ni_ip_hash(&key, seed) >> 32) + (uint32_t)link) | 1U << 31;
}

/* The place that holds `value` in the set of this hash, or NULL. */
static uint32_t *find_failed(uint32_t hash, uint32_t value)
{
	uint32_t *set = failed[hash % FAILED_SETS];

	for (size_t i = 0; i < FAILED_WAYS; i++)
		if (set[i] == value)
			return &set[i];
	return NULL;
}

static void set_failed(uint32_t hash, bool has_failed)
{
	uint32_t *place = find_failed(hash, hash);

	if (!place && has_failed && !(place = find_failed(hash, 0)))
		place = &failed[hash % FAILED_SETS][random_below(FAILED_WAYS)];
	if (place)
		*place = has_failed ? hash : 0;
}

struct backlog *backlog_open(int fd, int family, int link)
{
	struct backlog *backlog = allocate(1, sizeof(*backlog));

	*backlog = (struct backlog){.pool = family == AF_INET ? &ipv4_pool : &ipv6_pool,
				    .fd = fd,
				    .family = family,
				    .link = link,
				    .memory = icmp_socket_memory(fd)};
	LIST_INSERT_HEAD(&backlog->pool->backlogs, backlog, entry);
	return backlog;
}

void backlog_close(struct backlog *backlog)
{
	backlog->pool->hop_count -= backlog->hop_count;
	LIST_REMOVE(backlog, entry);
	free(backlog->hops);
	free(backlog);
}

/* Lets go of the hops that the kernel has resolved or given up. */
static void sweep(struct backlog *backlog)
{
	for (size_t i = backlog->hop_count; i-- > 0;) {
		struct hop *hop = &backlog->hops[i];
		enum hop_state state = route_hop_state(&hop->address, backlog->link);

		if (state == HOP_PENDING) {
			hop->slow = true;
			continue;
		}
		/* One that was never solicited, as on a link without ARP, has not failed. */
		set_failed(hop->hash, state == HOP_UNKNOWN && hop->slow);
		*hop = backlog->hops[--backlog->hop_count];
		backlog->pool->hop_count--;
	}
}

void backlog_review(struct backlog *backlog)
{
	struct pool *pool = backlog->pool;
	bool sweeping = (pool->crowded || pool->hop_count) && clock_ms() >= pool->sweep_ms;
	size_t unsent = 0;

	if (pool->replies < REPLIES_PER_REVIEW && !sweeping)
		return;
	for (struct backlog *each = LIST_FIRST(&pool->backlogs); each;
	     each = LIST_NEXT(each, entry)) {
		if (each->used || each->memory.unsent)
			each->memory = icmp_socket_memory(each->fd);
		if (sweeping || !each->memory.unsent)
			sweep(each);
		each->used = false;
		unsent += each->memory.unsent;
	}
	pool->replies = 0;
	pool->crowded = unsent > CROWDED_BYTES;
	if (sweeping || (pool->crowded && !pool->budget)) {
		pool->budget = MIN(route_neighbour_limit(backlog->family) / 2, BUDGET_MAX);
		pool->sweep_ms = clock_ms() + SWEEP_MS;
	}
}

static struct hop *find_hop(const struct backlog *backlog, const struct address *address,
			    uint32_t hash)
{
	for (size_t i = 0; i < backlog->hop_count; i++)
		if (backlog->hops[i].hash == hash &&
		    address_equal(&backlog->hops[i].address, address))
			return &backlog->hops[i];
	return NULL;
}

/*
 * A link may have as many hops as the budget has left, so there is always room for another link.
 * A raw socket takes twice its buffer's size, and the last quarter is for hops that are resolved.
 */
static struct hop *add_hop(struct backlog *backlog, const struct address *address, uint32_t hash)
{
	size_t weight = find_failed(hash, hash) ? RETRY_SHARE : 1;

	if (weight * backlog->hop_count + backlog->pool->hop_count >= backlog->pool->budget ||
	    backlog->memory.unsent >= backlog->memory.send_buffer / weight * 3 / 2)
		return NULL;
	backlog->hops = grow(backlog->hops, backlog->hop_count, sizeof(*backlog->hops));
	backlog->hops[backlog->hop_count] = (struct hop){*address, hash, 0, false};
	backlog->pool->hop_count++;
	return &backlog->hops[backlog->hop_count++];
}

/* In the same way, a hop may take as much of the buffer as is left. */
static bool may_wait_again(const struct backlog *backlog, const struct hop *hop,
			   enum hop_state state)
{
	/* A reply to one that has just failed would start it anew, and no sweep would notice. */
	if (find_failed(hop->hash, hop->hash) || (hop->slow && state != HOP_PENDING))
		return false;
	return hop->replies * REPLY_BYTES + backlog->memory.unsent < backlog->memory.send_buffer;
}

bool backlog_admit(struct backlog *backlog, const struct address *source,
		   const struct address *destination)
{
	struct address address;
	enum hop_state state;
	struct hop *hop;
	uint32_t hash;

	backlog->used = true;
	backlog->pool->replies++;
	if (!backlog->pool->crowded)
		return true;
	state = route_next_hop(source, destination, backlog->link, &address);
	hash = hash_hop(&address, backlog->link);
	if (state == HOP_RESOLVED) {
		set_failed(hash, false);
		return true;
	}
	hop = find_hop(backlog, &address, hash);
	if (hop ? !may_wait_again(backlog, hop, state) : !(hop = add_hop(backlog, &address, hash)))
		return false;
	hop->replies++;
	backlog->memory.unsent += REPLY_BYTES;
	return true;
}
