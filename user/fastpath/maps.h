/* SPDX-License-Identifier: MIT */
/* A program's maps in the worker's memory. Nothing here needs privileges. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "ni_maps.h"

enum {
	HALVES = 2,
};

/* Numbers of elements: in one half of each map that follows the host, and in ni_limits. */
struct table_sizes {
	uint32_t slots;
	uint32_t answers;
	uint32_t cells;
	uint32_t policies; /* one for each address family */
	uint32_t source_sets;
};

/* Those that a worker gets descriptors of. */
enum shared_map {
	SHARED_STATE,
	SHARED_LIMITS,
	SHARED_ADDRESSES,
	SHARED_ANSWERS,
	SHARED_BODIES,
	SHARED_POLICY,
	SHARED_RING,
	SHARED_COUNTERS,
	SHARED_COUNT,
	SHARED_IN_MEMORY = SHARED_RING, /* those before it are mapped */
};

struct maps {
	struct table_sizes capacity;
	void *memory[SHARED_IN_MEMORY]; /* the six below, by enum shared_map */
	struct ni_state *state;
	struct ni_source_set *sources;
	struct ni_address *addresses;
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct ni_policy *policy;
	int ring_holder;
	int counters; /* for reading */
};

/* Takes over the descriptors, also on failure, which returns NULL. */
struct maps *maps_open(const int fds[SHARED_COUNT], const struct table_sizes *capacity,
		       struct error *error);
void maps_close(struct maps *maps);

void maps_renew_lease(struct maps *maps);
void maps_end_lease(struct maps *maps);

/*
 * Gives the program a ring for its events. The kernel returns from that only once every run of any
 * program that had started has ended, which takes milliseconds. Nothing else waits for just that.
 */
int maps_set_ring(const struct maps *maps, int ring, struct error *error);
