/* SPDX-License-Identifier: MIT */
/*
 * A link's tc ingress hook. The kernel runs the tcx programs and then the filters, and nixdp must
 * be last. So it uses tcx, unless the kernel has none, the link has filters, or the program can't
 * tell namespaces apart. Then it is a filter with the last priority that there is.
 */
#pragma once

#include "fastpath/mode.h"
#include "fastpath/undo_log.h"

enum tc_order {
	TC_LAST,
	TC_MISPLACED,   /* removing it and attaching it again would make it last */
	TC_NEW_COMPANY, /* it is last, but `has_company` is out of date */
	TC_GONE,
};

bool tc_hook_has_tcx(int link);

/* A program of ours that is in the right place is replaced there. One that is elsewhere stays. */
int tc_hook_attach(const struct hooks *hooks, int fd, bool fits_tcx, struct hook_position *position,
		   struct error *error);

int tc_hook_remove(const struct hooks *hooks, struct selection selection, struct error *error);

/* Once our filter has gone, deletes a qdisc that we made, or leaves it to those who use it. */
void tc_hook_remove_qdisc(int link, struct undo_log *undo_log);

/* Where a program of ours is, or zeros. */
struct hook_position tc_hook_find(const struct hooks *hooks);

enum tc_order tc_hook_order(const struct hooks *hooks, const struct hook_position *position);
