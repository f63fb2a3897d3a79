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
	const size_t sizes[SHARED_IN_MEMORY] = {
		[SHARED_STATE] = sizeof(struct ni_state),
		[SHARED_LIMITS] = sizeof(struct ni_source_set) * capacity->source_sets,
		[SHARED_ADDRESSES] = HALVES * sizeof(struct ni_address) * capacity->slots,
		[SHARED_ANSWERS] = HALVES * sizeof(struct ni_answer) * capacity->answers,
		[SHARED_BODIES] = HALVES * sizeof(struct ni_cell) * capacity->cells,
		[SHARED_POLICY] = HALVES * sizeof(struct ni_policy) * capacity->policies,
	};

	return sizes[map];
}

struct maps *maps_open(const int fds[SHARED_COUNT], const struct table_sizes *capacity,
		       struct error *error)
{
	struct maps *maps = allocate(1, sizeof(*maps));
	bool mapped = true;

	for (enum shared_map map = 0; map < SHARED_IN_MEMORY; map++) {
		maps->memory[map] = mmap(NULL, size_of(capacity, map), PROT_READ | PROT_WRITE,
					 MAP_SHARED, fds[map], 0);
		mapped &= maps->memory[map] != MAP_FAILED;
		close(fds[map]);
	}
	maps->capacity = *capacity;
	maps->state = maps->memory[SHARED_STATE];
	maps->sources = maps->memory[SHARED_LIMITS];
	maps->addresses = maps->memory[SHARED_ADDRESSES];
	maps->answers = maps->memory[SHARED_ANSWERS];
	maps->bodies = maps->memory[SHARED_BODIES];
	maps->policy = maps->memory[SHARED_POLICY];
	maps->ring_holder = fds[SHARED_RING];
	maps->counters = fds[SHARED_COUNTERS];
	if (mapped)
		return maps;
	(void)fail_errno(error, "cannot map the BPF maps into memory");
	maps_close(maps);
	return NULL;
}

void maps_close(struct maps *maps)
{
	if (!maps)
		return;
	for (enum shared_map map = 0; map < SHARED_IN_MEMORY; map++)
		if (maps->memory[map] != MAP_FAILED)
			munmap(maps->memory[map], size_of(&maps->capacity, map));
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
