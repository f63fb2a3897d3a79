/* SPDX-License-Identifier: MIT */
/*
 * What passes between a supervisor and its worker. Both are one build, so this may change freely.
 *
 * A link is handed over in two steps, so that all that can fail comes before anything changes, and
 * a new program has its tables before it is attached.
 */
#pragma once

#include "config/hidden_links.h"
#include "fastpath/maps.h"
#include "host/hostname.h"
#include "ipc/link_facts.h"

/* Only the first four get a result. */
enum worker_request_kind {
	WORKER_PREPARE, /* get ready to serve a link, or to serve it otherwise */
	WORKER_COMMIT,  /* read its sockets, and write its maps, from now on */
	WORKER_RELEASE, /* stop that */
	WORKER_PING,
	WORKER_ABANDON, /* forget what was prepared */
	WORKER_FACTS,
	WORKER_HOSTNAME,
	WORKER_HIDDEN, /* a link has been up under a name that is to be hidden */
};

/* The descriptors that come with WORKER_PREPARE. */
enum link_fd {
	LINK_FD_STATE,
	LINK_FD_INFO,
	LINK_FD_IPV6,
	LINK_FD_IPV4,  /* with icmp4 */
	LINK_FD_PROXY, /* the text of the proxy file, and a NUL */
	LINK_FD_RING,  /* this and the rest, with a program */
	LINK_FD_MAPS,
	LINK_FD_COUNT = LINK_FD_MAPS + SHARED_COUNT,
};

struct link_setup {
	uint64_t profile; /* equal for links whose settings and proxy files are */
	struct settings settings;
	size_t proxy_size;
	/* These, with a program. */
	struct table_sizes capacity;
	uint32_t counters_map; /* its id, which tells the program from others */
	uint32_t entry;
	bool new_entry; /* so nothing else writes it, and the program does not run for it yet */

	uint64_t started_ms;
	bool has_fd[LINK_FD_COUNT];
};

/* Only as much is sent as its kind has use for. */
struct worker_request {
	enum worker_request_kind kind;
	int link;
	bool reloaded; /* with WORKER_COMMIT */
	struct hostname hostname;
	struct hidden_link hidden;
	struct link_facts facts;
	/* With the facts: what its settings are for, by link_names_hash(), or 0 for any names. */
	uint64_t names;
	struct link_setup setup;
};

enum {
	WARNINGS_MAX = 12,
};

struct warnings {
	uint8_t inactive; /* nothing is answered for now, and the first item says why */
	uint8_t outgrown; /* after WORKER_PREPARE: the link may not fit in the maps that it shares
			   */
	size_t count;
	struct string items[WARNINGS_MAX];
};

/* Also a new worker's first message. The supervisor only prints the texts. */
struct worker_result {
	uint8_t done;
	uint8_t lacks_bpf; /* in the first message: the kernel refuses it every bpf() call */
	struct error failure;
	struct warnings warnings; /* after WORKER_COMMIT */
};

/* These come on a socket of their own. Each is a hint, which the supervisor checks for itself. */
enum worker_event_kind {
	WORKER_MAPS_OUTGROWN,
	WORKER_SPLIT_HEADERS,
	WORKER_STACK_CHANGED,
	WORKER_MESSAGE, /* for the log */
};

struct worker_event {
	uint32_t kind;
	int32_t link;
	struct string message;
};
