/* SPDX-License-Identifier: MIT */
/* The part of a scan that is not NI: it finds addresses, whose they are, and their names. */
#pragma once

#include "querier/querier.h"
#include "querier/rows.h"

struct scan {
	struct querier querier;
	const struct link *link;
	struct subnets prefixes, sweep;
	unsigned int prefix_rounds;
	size_t swept, contacted;
	struct pace sweep_pace, probe_pace;
	uint64_t now_ns, listen_end_ns, review_ns;
	bool more; /* a later review may find more to ask */
};

/* Takes CAP_NET_RAW, and sends nothing yet. Close it also on failure. */
int scan_open(struct scan *scan, const struct plan *plan, struct error *error);
void scan_close(struct scan *scan);

/* Whether --ipv4 is worth suggesting: it is not given, and would be accepted. */
bool scan_could_sweep(const struct scan *scan);

/* The result, once its querier has run. */
void scan_finish(struct scan *scan, struct scan_rows *rows);

/* Our address in that one's subnet, or NULL. */
const struct address *scan_source_for(const struct scan *scan, const struct address *address);
