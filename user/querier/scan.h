/* SPDX-License-Identifier: MIT */
/* The part of a link's scan that is not NI: it finds addresses, their owners and names. */
#pragma once

#include "querier/querier.h"
#include "querier/rows.h"
#include "querier/sources.h"
#include "querier/sweep.h"

/* What the scans of several links have in common during one round. */
struct scan_shared {
	struct inventory inventory;
	struct notes notes; /* why the result may be incomplete */
	bool has_several_links;
	/* These take room in the neighbour table. */
	size_t peer_count, contacted;
};

struct scan {
	struct scan_shared *shared;
	struct plan plan;
	struct transport transport;
	char name[LINK_TEXT_SIZE]; /* the link's, when the scan was opened */
	bool matched;              /* by a pattern, and not named */
	unsigned int rounds;       /* that have been started */
	uint64_t paid_until_ns;    /* for what a watch has sent */

	/* The rest is of one round. If the link can't be scanned, the querier has failed. */
	struct querier querier;
	const struct link *link;
	bool was_running; /* up and with a carrier, at the start */
	struct address_records records;
	struct name_client names;
	struct subnets prefixes;
	struct sweep sweep;
	unsigned int prefix_rounds;
	size_t swept;
	struct pace sweep_pace, probe_pace;
	uint64_t now_ns, listen_end_ns, review_ns;
	bool more; /* a later review may find more to ask */
};

/* For one of the plan's links. Takes CAP_NET_RAW, and sends nothing. Close it also on failure. */
int scan_open(struct scan *scan, struct scan_shared *shared, const struct plan *plan,
	      size_t position, struct error *error);
void scan_close(struct scan *scan);

/* Forgets the last round, and prepares one from the shared inventory. */
void scan_start(struct scan *scan);

/* Has the round ask an address directly. Returns false if it can't. */
bool scan_seek(struct scan *scan, const struct address *address);

/* A loop_step, beside its querier's. */
uint64_t scan_step(struct scan *scan, uint64_t now_ns);

/* The result of the round. It lasts until the next starts. */
void scan_finish(struct scan *scan, struct scan_rows *rows);

/* Whether --ipv4 is worth suggesting: it is not given, and would be accepted. */
bool scan_could_sweep(const struct scan *scan);

/* Whether that is one of this host's ports. `mac` may be NULL or zero. */
bool scan_is_this_host(const struct scan *scan, const struct address *address, const uint8_t *mac);

/* Our address in that one's subnet, or NULL. */
const struct address *scan_source_for(const struct scan *scan, const struct address *address);
