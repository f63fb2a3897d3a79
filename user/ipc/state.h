/* SPDX-License-Identifier: MIT */
/*
 * The state file: what outlives a process, for as long as an interface is attached. A later
 * release must take over a live attachment, so a change to this layout, or to the counters in it,
 * needs a new STATE_FORMAT and a conversion from the old one.
 */
#pragma once

#include "ni_maps.h"
#include "wire/address.h"

enum {
	DELAY_QUEUE_SLOTS = 1024,
	DELAY_QUEUE_SLOTS_PER_SOURCE = 256,
};

struct delayed_query {
	uint64_t due_ms;
	struct address source;
	struct address destination;
	uint32_t size;
	uint8_t message[NI_EVENT_MESSAGE_MAX]; /* only a NOOP can be longer, and its Data is idle */
};

struct delay_queue {
	uint32_t count;
	struct delayed_query slots[DELAY_QUEUE_SLOTS]; /* in no order */
};

enum {
	STATE_FORMAT = 1,
	BOOT_ID_SIZE = 36,
	STATE_FORMAT_1_SIZE = 336880,
};

struct state {
	uint32_t format;
	uint32_t counters_map; /* the id of XDP's counters, or 0 */
	char boot_id[BOOT_ID_SIZE];
	struct ni_counters counters __attribute__((aligned(8))); /* the control plane's */
	struct delay_queue queue;
};

_Static_assert(sizeof(struct state) == STATE_FORMAT_1_SIZE, "the state file's format has changed");
