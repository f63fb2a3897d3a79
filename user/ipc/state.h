/* SPDX-License-Identifier: MIT */
/*
 * The state file: what a worker counts and queues, kept for as long as the link is attached. The
 * worker can write all of it, so root takes nothing from it but numbers to print. A later release
 * must take over a live attachment, so a change to this layout, or to the counters in it, needs a
 * new RECORD_FORMAT and a conversion.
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
	BOOT_ID_SIZE = 36,
	STATE_SIZE = 336880,
};

struct state {
	/* Format 1 had no record, and kept these here. Nothing writes them now. */
	struct format_1_header {
		uint32_t format;
		uint32_t counters_map;
		char boot_id[BOOT_ID_SIZE];
	} format_1;
	struct ni_counters counters __attribute__((aligned(8))); /* the control plane's */
	struct delay_queue queue; /* the file has a hole where no slot is in use */
};

_Static_assert(sizeof(struct state) == STATE_SIZE, "the state file's format has changed");
