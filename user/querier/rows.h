/* SPDX-License-Identifier: MIT */
/* The rows of a scan: the peers, joined by MAC and name with the address records. Pure. */
#pragma once

#include "querier/peers.h"

struct record_list {
	struct address_record **list; /* sorted by address */
	size_t count;
};

/* One node. It borrows from the peers and the records, so it lasts until either changes. */
struct scan_row {
	struct peer peer; /* for a node that NI did not find, one that wants nothing */
	struct record_list own;
	struct record_list unconfirmed; /* they lead to its MAC, but may be other nodes' */
	bool present;                   /* it answered something, if only ARP */
	bool labelled;                  /* one of its own addresses has a name */
};

struct scan_rows {
	struct scan_row *list; /* sorted as peers_order() has it */
	size_t count;
};

void rows_join(struct scan_rows *rows, const struct peers *peers,
	       const struct address_records *records, const struct plan *plan);
void rows_remove(struct scan_rows *rows, size_t position);
void rows_free(struct scan_rows *rows);

/* The name that it gave by one source, or NULL. */
const struct name *row_name_by(const struct scan_row *row, const struct name_source *source);

/* Its best name, or NULL. Unless `source` is NULL, it gets where that came from, or NULL. */
const struct name *row_name(const struct scan_row *row, const struct name_source **source);
