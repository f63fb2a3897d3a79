/* SPDX-License-Identifier: MIT */
/* The real program of one hook, loaded but attached to nothing. */
#pragma once

#include <linux/bpf.h>

#include "fastpath/limiter.h"
#include "fastpath/program.h"
#include "fastpath/tables.h"
#include "frames.h"

enum {
	RIG_LINKS = 8,
	RIG_STRANGER = RIG_LINKS + 1, /* the index of a link that has no entry */
};

struct rig {
	enum mode mode;
	struct program *program;
	struct maps *maps;
	struct maps part; /* what the tables take the maps to be */
	struct tables *tables;
};

/* A cmocka setup function. Moves to a new namespace, since a test run's link must exist. */
int rig_enter_network(void **state);

uint64_t rig_namespace_cookie(void);

/* Every entry gets a link, a lease, and limits that never refuse. */
void rig_open(struct rig *rig, enum mode mode, const struct table_sizes *capacity,
	      const struct program_options *options);
void rig_close(struct rig *rig);

/* Starts again with empty tables of less room, which is far quicker than loading a program. */
void rig_shrink(struct rig *rig, const struct table_sizes *capacity);

/* Returns the verdict as XDP would give it. The first renews the entry's lease. */
__u32 rig_run(const struct rig *rig, uint32_t entry, const struct frame *in, struct frame *out);
__u32 rig_run_on(const struct rig *rig, int index, const struct frame *in, struct frame *out);

struct ni_counters rig_counters(const struct rig *rig, uint32_t entry);

/* Whether the program for tcx should load. The product hides a refusal by falling back. */
bool kernel_shows_namespaces(void);
