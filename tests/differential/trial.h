/* SPDX-License-Identifier: MIT */
/*
 * Holds a program to the oracle. It must give the rule book's reply byte for byte, or drop what the
 * rule book would not answer, or pass the frame unchanged where the oracle lets it.
 */
#pragma once

#include "oracle.h"
#include "rig.h"

/* A link as it was given to the tables. */
struct served {
	struct rulebook book;
	struct tables_input input;
	enum room room;
};

struct trial {
	struct rig rig;
	size_t wanted; /* frames */

	/* What has been seen. */
	struct ni_counters finished[RIG_LINKS];
	uint64_t verdicts; /* a hash of them */
	size_t frames;
	size_t musts; /* frames that were not to be passed up */
	size_t replies;
	size_t bare_replies[2]; /* IPv6 and IPv4 */
	size_t longest;
};

/* Seeds random(3). The trial is to have one `share`th of the frames of the longest. */
void trial_open(struct trial *trial, enum mode mode, const struct table_sizes *capacity,
		const struct program_options *options, size_t share);

/* Returns the verdict, if it is right. */
__u32 trial_run(struct trial *trial, const struct served *link, const struct frame *in);

/* Checks each entry's counters first. */
void trial_close(struct trial *trial);
