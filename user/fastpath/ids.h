/* SPDX-License-Identifier: MIT */
/*
 * Opens programs and maps by their ids. The kernel does that only for CAP_SYS_ADMIN. A process that
 * lacks it keeps the descriptors that it has loaded or been sent, and can open only those.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
	PROGRAM_MAPS_MAX = 16,
	PROGRAM_FDS_MAX = 1 + PROGRAM_MAPS_MAX,
};

/* A program's descriptor, and then those of its maps. */
struct program_fds {
	int items[PROGRAM_FDS_MAX];
	uint32_t count;
};

struct map_ids {
	uint32_t items[PROGRAM_MAPS_MAX];
	uint32_t count;
};

struct kept_ids;

/* Whether the kernel opens any id for this process. */
bool ids_are_open(void);

/* Both return a descriptor, or else set errno and return it negated. A kept map stays writable. */
int ids_open_program(uint32_t id);
int ids_open_map(uint32_t id, bool read_only);

/* None if the program can't be read. */
struct map_ids ids_of_maps(int program);

/* As many as can be opened. */
struct program_fds ids_open_all(int program);
void ids_close_all(const struct program_fds *fds);

/* Keeps copies of them until ids_release(). Returns NULL if there is no need. */
struct kept_ids *ids_keep(const struct program_fds *fds);
void ids_release(struct kept_ids **kept);
