/* SPDX-License-Identifier: MIT */
/*
 * The worker: the process that answers. As root it loads and attaches the program. Then it drops
 * every privilege, reports, and waits for one byte from its supervisor before it reads a packet.
 * It ends when the supervisor closes the channel between them.
 */
#pragma once

#include "ipc/control.h"
#include "worker/describe.h"

struct worker_setup {
	const struct settings *settings;
	struct instance *instance;
	struct raw_sockets sockets;
	int info_listener;
	int counters; /* XDP's counters so far, or -1 */
	uint64_t started_ms;
	const struct attachment *kept; /* when only the maps are to grow; else NULL */
	bool split_headers;            /* an earlier worker found XDP blind for that reason */
};

/* How a start went. The worker's first message, sent before it has seen any packet. */
struct start_report {
	bool started;
	bool fresh; /* set by the supervisor: the link was not attached before */
	struct error failure;
	struct attachment attachment;
	uint32_t counters_map;
	struct warnings warnings;
};

/* Each later message is one of these bytes, so that the supervisor has nothing to parse. */
enum worker_news {
	NEWS_LINK_GONE = 'x',
	NEWS_MAPS_OUTGROWN = 'g',
	NEWS_GROUPS_FORGOTTEN = 'j',
	NEWS_STACK_CHANGED = 'v', /* the supervisor answers with TOLD_VLANS */
	/* Native XDP was an automatic choice, and has ceased to be the right one. */
	NEWS_NATIVE_UNFIT = 'u',
	NEWS_SPLIT_HEADERS = 's',
};

/* What only root can find out. */
struct supervisor_news {
	enum {
		TOLD_VLANS,
		TOLD_POSITION,
		TOLD_LEFTOVER,
	} subject;
	union {
		bool foreign_vlans;
		enum hook_method
			method; /* of a tc program that has moved; METHOD_NONE if it is off */
		struct error leftover; /* why an earlier program is still attached */
	};
};

/* Runs in a new child of the supervisor, and returns its exit status. */
int worker_main(const struct worker_setup *setup, int channel);
