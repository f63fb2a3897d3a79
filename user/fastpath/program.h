/* SPDX-License-Identifier: MIT */
/* The fast path's program, as root holds it. Its maps are never in root's memory. */
#pragma once

#include "fastpath/maps.h"
#include "fastpath/mode.h"

#define PROGRAM_NAME "nixdp"

struct program {
	int fd;
	struct table_sizes capacity;
	bool icmp4;
	struct bpf_object *object; /* until it is attached */
};

/* The program for the hook of `mode`, made fit for this kernel but not loaded. NULL on failure. */
struct bpf_object *program_open_object(enum mode mode);

/*
 * Loads the program for the hook of `mode`. `counters` is a counters map to go on with, or -1. It
 * answers nothing until tables are published and the lease is renewed. NULL on failure.
 */
struct program *program_load(enum mode mode, const struct table_sizes *capacity, bool icmp4,
			     int counters, struct error *error);

/* A program that another process loaded. NULL unless this build would load just that for `mode`. */
struct program *program_adopt(uint32_t id, enum mode mode);

void program_free(struct program *program);

/* Of an XDP program: a copy on the same maps, for libxdp to load as an extension. */
struct bpf_object *program_open_copy(const struct program *program);

/* Replaces the object with the program that was attached, which may be that copy. */
void program_set_attached(struct program *program, uint32_t id);

/* Opens the descriptors for maps_open(). */
int program_share(const struct program *program, int fds[SHARED_COUNT], struct error *error);

/* Whether it has met a frame whose headers went on in a second buffer. */
bool program_met_split_headers(const struct program *program);

/* The counters of any release's program, or -1. */
int program_open_counters(int fd);

/* A ring for maps_set_ring(). */
int program_new_ring(struct error *error);
