// SPDX-License-Identifier: MIT
#include "fastpath/ids.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/list.h"
#include "base/loop.h"
#include "base/memory.h"

struct kept_ids {
	struct program_fds fds;
	uint32_t ids[PROGRAM_FDS_MAX];
	LIST_ENTRY(kept_ids) others;
};

static LIST_HEAD(, kept_ids) all_kept;

bool ids_are_open(void)
{
	/* No program has this id. */
	return bpf_prog_get_fd_by_id(0) == -ENOENT;
}

static int copy(int fd)
{
	int result = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	return result < 0 ? -errno : result;
}

/* Programs and maps are numbered apart. */
static int open_kept(int refusal, uint32_t id, bool is_map)
{
	const struct kept_ids *kept;

	if (refusal != -EPERM)
		return refusal;
	LIST_FOREACH (kept, &all_kept, others)
		for (uint32_t i = is_map; i < (is_map ? kept->fds.count : 1); i++)
			if (id && kept->ids[i] == id)
				return copy(kept->fds.items[i]);
	return refusal;
}

int ids_open_program(uint32_t id)
{
	return open_kept(bpf_prog_get_fd_by_id(id), id, false);
}

int ids_open_map(uint32_t id, bool read_only)
{
	LIBBPF_OPTS(bpf_get_fd_by_id_opts, options, .open_flags = read_only ? BPF_F_RDONLY : 0);

	return open_kept(bpf_map_get_fd_by_id_opts(id, &options), id, true);
}

struct map_ids ids_of_maps(int program)
{
	struct map_ids maps = {0};
	struct bpf_prog_info info = {.nr_map_ids = PROGRAM_MAPS_MAX,
				     .map_ids = (uintptr_t)maps.items};
	__u32 size = sizeof(info);

	if (bpf_obj_get_info_by_fd(program, &info, &size) == 0)
		maps.count = MIN(info.nr_map_ids, PROGRAM_MAPS_MAX);
	return maps;
}

struct program_fds ids_open_all(int program)
{
	struct map_ids maps = ids_of_maps(program);
	struct program_fds fds = {0};

	if ((fds.items[0] = copy(program)) < 0)
		return fds;
	fds.count = 1;
	for (uint32_t i = 0; i < maps.count; i++)
		if ((fds.items[fds.count] = ids_open_map(maps.items[i], false)) >= 0)
			fds.count++;
	return fds;
}

void ids_close_all(const struct program_fds *fds)
{
	for (uint32_t i = 0; i < fds->count; i++)
		close_if_open(fds->items[i]);
}

/* The kernel describes a program and a map alike, as far as this goes. */
static uint32_t id_of(int fd)
{
	struct {
		__u32 type;
		__u32 id;
	} info = {0};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info.id;
}

struct kept_ids *ids_keep(const struct program_fds *fds)
{
	struct kept_ids *kept;

	if (ids_are_open())
		return NULL;
	kept = allocate(1, sizeof(*kept));
	kept->fds.count = fds->count;
	for (uint32_t i = 0; i < fds->count; i++) {
		kept->fds.items[i] = copy(fds->items[i]);
		kept->ids[i] = id_of(fds->items[i]);
	}
	LIST_INSERT_HEAD(&all_kept, kept, others);
	return kept;
}

void ids_release(struct kept_ids **kept)
{
	if (!*kept)
		return;
	LIST_REMOVE(*kept, others);
	ids_close_all(&(*kept)->fds);
	free(*kept);
	*kept = NULL;
}
