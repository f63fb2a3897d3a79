// SPDX-License-Identifier: MIT
#include "fastpath/maps.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/memory.h"

uint32_t maps_entries(const struct table_sizes *capacity, enum shared_map map)
{
	const uint32_t entries[SHARED_COUNT] = {
		[SHARED_LINKS] = capacity->links,
		[SHARED_LIMITS] = NI_SOURCE_SETS,
		[SHARED_ADDRESSES] = HALVES * NI_TABLE_COUNT * capacity->slots,
		[SHARED_ANSWERS] = HALVES * capacity->answers,
		[SHARED_BODIES] = HALVES * capacity->cells,
		[SHARED_POLICY] = HALVES * capacity->policies,
		[SHARED_COUNTERS] = capacity->links,
		[SHARED_VIEW] = capacity->links,
	};

	return entries[map];
}

static size_t size_of(const struct table_sizes *capacity, enum shared_map map)
{
	static const size_t element_sizes[SHARED_IN_MEMORY] = {
		[SHARED_LINKS] = sizeof(struct ni_link),
		[SHARED_LIMITS] = sizeof(struct ni_source_set),
		[SHARED_ADDRESSES] = sizeof(struct ni_address),
		[SHARED_ANSWERS] = sizeof(struct ni_answer),
		[SHARED_BODIES] = sizeof(struct ni_cell),
		[SHARED_POLICY] = sizeof(struct ni_policy),
	};

	return element_sizes[map] * maps_entries(capacity, map);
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
	maps->links = maps->memory[SHARED_LINKS];
	maps->sources = maps->memory[SHARED_LIMITS];
	maps->addresses = maps->memory[SHARED_ADDRESSES];
	maps->answers = maps->memory[SHARED_ANSWERS];
	maps->bodies = maps->memory[SHARED_BODIES];
	maps->policy = maps->memory[SHARED_POLICY];
	maps->ring_holder = fds[SHARED_RING];
	maps->counters = fds[SHARED_COUNTERS];
	maps->view = fds[SHARED_VIEW];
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
	close(maps->view);
	free(maps);
}

void lease_renew(struct ni_link *link)
{
	__atomic_store_n(&link->lease_end, clock_coarse_ns() + NI_LEASE_NS, __ATOMIC_RELEASE);
}

void lease_end(struct ni_link *link)
{
	__atomic_store_n(&link->lease_end, 0, __ATOMIC_RELEASE);
}

int maps_set_ring(const struct maps *maps, int ring, struct error *error)
{
	const __u32 key = 0;

	if (bpf_map_update_elem(maps->ring_holder, &key, &ring, BPF_ANY))
		return fail_errno(error, "cannot update the map ni_ring");
	return 0;
}
