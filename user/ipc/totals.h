/* SPDX-License-Identifier: MIT */
/*
 * Sums of the counters of many links, which do not go down when one leaves. A link that has counted
 * anything leaves its counts behind under its name, in a file of the namespace.
 */
#pragma once

#include "config/selector.h"
#include "ipc/link_files.h"

/*
 * link_files_remove(), for a link that has stopped counting. The fast path's counts are lost unless
 * somebody still holds its map.
 */
void totals_retire(struct link_files *files);

/* Of the links, present and past, that a pattern of `names` matches. With no pattern, of all. */
int totals_read(const struct selector *names, struct ni_counters *xdp, struct ni_counters *control,
		struct error *error);

void totals_forget(void);
