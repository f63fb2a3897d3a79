/* SPDX-License-Identifier: MIT */
/* The fast path's program, loaded, with its maps in our memory. It is not attached here. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "fastpath/mode.h"
#include "ni_maps.h"

#define PROGRAM_NAME "nixdp"

/* Numbers of elements in one half of each map that follows the host. */
struct table_sizes {
	uint32_t slots;
	uint32_t answers;
	uint32_t cells;
	uint32_t rules;
};

struct program {
	struct bpf_object *object;
	struct table_sizes capacity;
	struct ni_state *state;
	struct ni_limits *limits;
	struct ni_address *addresses;
	struct ni_answer *answers;
	struct ni_cell *bodies;
	struct ni_rule *policy;
	int grace_map;
	int grace_filler;
};

/*
 * Loads the program for the hook of `mode`. `counters` is a counters map to go on with, or -1. It
 * answers nothing until tables are published and the lease is renewed. NULL on failure.
 */
struct program *program_load(enum mode mode, const struct table_sizes *capacity, bool icmp4,
			     int counters, struct error *error);
void program_free(struct program *program);

int program_fd(const struct program *program);
int program_counters_fd(const struct program *program);
int program_events_fd(const struct program *program);

/* Of an XDP program: a copy on the same maps, for libxdp to load as an extension. */
struct bpf_object *program_open_twin(const struct program *program);

/* Lets go of the code, which lives on if it is attached. The maps stay. */
void program_unload(struct program *program);

/* These need no privileges. */
void program_renew_lease(struct program *program);
void program_end_lease(struct program *program);

/* Returns once every run of the program that had started has ended. Takes milliseconds. */
int program_wait_for_readers(const struct program *program, struct error *error);
