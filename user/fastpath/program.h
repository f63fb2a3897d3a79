/* SPDX-License-Identifier: MIT */
/* The fast path's program, as root holds it. Its maps are never in root's memory. */
#pragma once

#include <linux/bpf.h>

#include "fastpath/ids.h"
#include "fastpath/maps.h"
#include "fastpath/mode.h"

#define PROGRAM_NAME "nixdp"

/* What a program is loaded for. Other traffic pays nothing for what it lacks. */
struct program_options {
	bool icmp4;
	bool bare_links;           /* links with no Ethernet header, at the tc hook */
	uint64_t namespace_cookie; /* for tcx; without it, a tc program can be only a filter */
};

struct program {
	int fd;
	struct table_sizes capacity;
	struct program_options options;
	struct bpf_object *object; /* until it is attached */
	struct kept_ids *kept;

	int *links; /* the index of each entry's link, or 0 */
	uint32_t link_count;
	uint32_t last_entry;
	int entries; /* ni_entries, or -1 at the XDP hook */
};

/* The program for the hook of `mode`, made fit for this kernel but not loaded. NULL on failure. */
struct bpf_object *program_open_object(enum mode mode, const struct program_options *options);

/*
 * Loads the program for the hook of `mode`. It answers nothing on a link until that has an entry,
 * tables are published and the lease is renewed. NULL on failure.
 */
struct program *program_load(enum mode mode, const struct table_sizes *capacity,
			     const struct program_options *options, struct error *error);

/* An XDP program that another process loaded. NULL unless this build would load just that. */
struct program *program_adopt(uint32_t id);

void program_free(struct program *program);

/* One entry must be free. The link has it also after a failure. Removing the last frees all. */
int program_add_link(struct program *program, int link, uint32_t *entry, struct error *error);
void program_remove_link(struct program *program, uint32_t entry);

/* Of any program; zeros on failure. */
struct bpf_prog_info program_info(int fd);

/* Of an XDP program: a copy on the same maps, for libxdp to load as an extension. */
struct bpf_object *program_open_copy(const struct program *program);

/* Replaces the object with the program that was attached, which may be that copy. */
void program_set_attached(struct program *program, uint32_t id);

/* Opens the descriptors for maps_open(). */
int program_share(const struct program *program, int fds[SHARED_COUNT], struct error *error);

/* Whether it has met a frame whose headers went on in a second buffer. */
bool program_met_split_headers(const struct program *program);

/* The counters of any release's program, and the link's entry there; or -1. */
int program_open_counters(int fd, int link, uint32_t *entry);

/*
 * By clock_coarse_ns(), for any release's program that serves one link. A shared one gives 0, since
 * its entry for an index may be another namespace's.
 */
uint64_t program_lease_end(uint32_t id);

/* A ring for maps_set_ring(). */
int program_new_ring(struct error *error);
