/* SPDX-License-Identifier: MIT */
/*
 * What a link answers, as text for people who have only bpftool. The program never reads it.
 *
 * bpftool prints the names of the fields, and prints an array of char as a string only if it is
 * printable ASCII. Lists are strings with commas, so that no empty slot is printed.
 */
#pragma once

#include <linux/types.h>

enum {
	NI_VIEW_LINK_SIZE = 48,     /* any name, with each byte escaped */
	NI_VIEW_ADDRESSES_MAX = 32, /* in the three lists together */
	NI_VIEW_SIZE_MAX = 4000,    /* with the hash map's header, an element fits 4 KiB */
};

/* The value of ni_view. The key is the link's index. */
struct ni_view {
	char link[NI_VIEW_LINK_SIZE];
	char mode[8];
	char fast_path[128];
	__u32 worker_pid;
	char names[512];
	char addresses_told[1024];
	char addresses_hidden[640];
	char addresses_left_to_control_plane[640];
	char sources_allowed[352];
	char sources_denied[256];
	char source_rule[72];
	char query_types[48];
	char reply_limit[24];
	char reply_limit_per_source[24];
	__u32 ni_counters_key;
	char read_counters_with[56];
	char left_out_of_this_view[64];
};

_Static_assert(sizeof(struct ni_view) <= NI_VIEW_SIZE_MAX, "each link's view would take 8 KiB");
