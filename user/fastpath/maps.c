// SPDX-License-Identifier: MIT
#include "fastpath/maps.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"

static size_t size_of(const struct table_sizes *capacity, enum shared_map map)
{
	const size_t sizes[SHARED_COUNT] = {
		[SHARED_STATE] = sizeof(struct ni_state),
		[SHARED_LIMITS] = sizeof(struct ni_source_set) * capacity->source_sets,
		[SHARED_ADDRESSES] = HALVES * sizeof(struct ni_address) * capacity->slots,
		[SHARED_ANSWERS] = HALVES * sizeof(struct ni_answer) * capacity->answers,
		[SHARED_BODIES] = HALVES * sizeof(struct ni_cell) * capacity->cells,
		[SHARED_POLICY] = HALVES * sizeof(struct ni_policy) * capacity->policies,
	};

	return sizes[map];
}

static void *share(const int *fds, const struct table_sizes *capacity, enum shared_map map)
{
	void *memory =
		mmap(NULL, size_of(capacity, map), PROT_READ | PROT_WRITE, MAP_SHARED, fds[map], 0);

	close(fds[map]);
	return memory == MAP_FAILED ? NULL : memory;
}

struct maps *maps_open(const int fds[SHARED_COUNT], const struct table_sizes *capacity,
		       struct error *error)
{
	struct maps *maps = allocate(1, sizeof(*maps));

	*maps = (struct maps){
		.capacity = *capacity,
		.state = share(fds, capacity, SHARED_STATE),
		.sources = share(fds, capacity, SHARED_LIMITS),
		.addresses = share(fds, capacity, SHARED_ADDRESSES),
		.answers = share(fds, capacity, SHARED_ANSWERS),
		.bodies = share(fds, capacity, SHARED_BODIES),
		.policy = share(fds, capacity, SHARED_POLICY),
		.ring_holder = fds[SHARED_RING],
		.counters = fds[SHARED_COUNTERS],
	};
	if (maps->state && maps->sources && maps->addresses && maps->answers && maps->bodies &&
	    maps->policy)
		return maps;
	(void)fail_errno(error, "cannot map the BPF maps into memory");
	maps_close(maps);
	return NULL;
}

static void unshare_map(const struct maps *maps, enum shared_map map, void *memory)
{
	if (memory)
		munmap(memory, size_of(&maps->capacity, map));
}

void maps_close(struct maps *maps)
{
	if (!maps)
		return;
	unshare_map(maps, SHARED_STATE, maps->state);
	unshare_map(maps, SHARED_LIMITS, maps->sources);
	unshare_map(maps, SHARED_ADDRESSES, maps->addresses);
	unshare_map(maps, SHARED_ANSWERS, maps->answers);
	unshare_map(maps, SHARED_BODIES, maps->bodies);
	unshare_map(maps, SHARED_POLICY, maps->policy);
	close(maps->ring_holder);
	close(maps->counters);
	free(maps);
}

void maps_renew_lease(struct maps *maps)
{
	__atomic_store_n(&maps->state->lease_end, clock_coarse_ns() + NI_LEASE_NS,
			 __ATOMIC_RELEASE);
}

void maps_end_lease(struct maps *maps)
{
	__atomic_store_n(&maps->state->lease_end, 0, __ATOMIC_RELEASE);
}

int maps_set_ring(const struct maps *maps, int ring, struct error *error)
{
	const __u32 key = 0;

	if (bpf_map_update_elem(maps->ring_holder, &key, &ring, BPF_ANY))
		return fail_errno(error, "cannot update the map ni_ring");
	return 0;
}
