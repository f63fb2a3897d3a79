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

/* Numbers of elements. All but the first are of one half of a map. */
struct table_sizes {
	uint32_t links;
	uint32_t slots; /* so many for the links' own tables, and as many for the host's */
	uint32_t answers;
	uint32_t cells;
	uint32_t policies;
};

/* Those that a worker gets descriptors of. */
enum shared_map {
	SHARED_LINKS,
	SHARED_LIMITS,
	SHARED_ADDRESSES,
	SHARED_ANSWERS,
	SHARED_BODIES,
	SHARED_POLICY,
	SHARED_RING,
	SHARED_COUNTERS,
	SHARED_VIEW,
	SHARED_COUNT,
	SHARED_IN_MEMORY = SHARED_RING, /* those before it are mapped */
};

struct maps {
	struct table_sizes capacity;
	void *memory[SHARED_IN_MEMORY]; /* the six below, by enum shared_map */
	struct ni_link *links;
	struct ni_source_set *sources;
	struct ni_address *addresses;
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct ni_policy *policy;
	int ring_holder;
	int counters; /* for reading */
	int view;
};

/* How many elements a map has, if the capacity decides that, and else 0. */
uint32_t maps_entries(const struct table_sizes *capacity, enum shared_map map);

/* Takes over the descriptors, also on failure, which returns NULL. */
struct maps *maps_open(const int fds[SHARED_COUNT], const struct table_sizes *capacity,
		       struct error *error);
void maps_close(struct maps *maps);

void lease_renew(struct ni_link *link);
void lease_end(struct ni_link *link);

/*
 * Gives the program a ring for its events. The kernel returns from that only once every run of any
 * program that had started has ended, which takes milliseconds. Nothing else waits for just that.
 */
int maps_set_ring(const struct maps *maps, int ring, struct error *error);
