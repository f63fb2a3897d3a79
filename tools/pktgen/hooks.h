/* SPDX-License-Identifier: MIT */
/* The tc filters that turn pktgen's packets into queries and count the replies. */
#pragma once

#include <bpf/libbpf.h>

#include "plan.h"

struct filter {
	struct bpf_tc_hook hook;
	uint32_t handle;
	uint32_t priority; /* 0 while it is not attached */
};

struct hooks {
	struct filters *programs;
	uint32_t mark; /* the priority by which pktgen's packets are known */
	int made_qdisc_on;
	struct filter egress, ingress;
};

/* `hooks` starts zeroed. Call hooks_remove() whether this succeeds or not. */
int hooks_add(struct hooks *hooks, const struct plan *plan, struct error *error);

/* Leaves the interface's other filters, and a qdisc that was there before, as they are. */
void hooks_remove(struct hooks *hooks);

int hooks_count(const struct hooks *hooks, struct replies *sum, struct error *error);
