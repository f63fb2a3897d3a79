/* SPDX-License-Identifier: MIT */
/* The real program of one hook, loaded but attached to nothing. */
#pragma once

#include <linux/bpf.h>

#include "fastpath/limiter.h"
#include "fastpath/program.h"
#include "fastpath/tables.h"
#include "frames.h"

struct rig {
	enum mode mode;
	struct program *program;
	struct maps *maps;
	struct tables *tables;
	struct limiter limiter;
};

void rig_open(struct rig *rig, enum mode mode, const struct table_sizes *capacity, bool icmp4);
void rig_close(struct rig *rig);

void rig_publish(const struct rig *rig, const struct rulebook *book);

/* Returns the verdict as XDP would give it. */
__u32 rig_run(const struct rig *rig, const struct frame *in, struct frame *out);
