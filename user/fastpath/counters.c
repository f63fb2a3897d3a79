// SPDX-License-Identifier: MIT
#include "fastpath/counters.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/memory.h"
#include "fastpath/ids.h"
#include "fastpath/library_log.h"

static struct bpf_map_info describe(int fd)
{
	struct bpf_map_info info = {0};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

uint32_t counters_id(int fd)
{
	return describe(fd).id;
}

int counters_open(uint32_t id)
{
	int fd = id ? ids_open_map(id, false) : -1;
	struct bpf_map_info info;

	if (fd < 0)
		return -1;
	info = describe(fd);
	if (info.type == BPF_MAP_TYPE_PERCPU_ARRAY && strcmp(info.name, "ni_counters") == 0 &&
	    info.value_size % sizeof(__u64[NI_KIND_COUNT]) == 0)
		return fd;
	close(fd);
	errno = ENOENT;
	return -1;
}

bool counters_may_exist(uint32_t id)
{
	int fd = counters_open(id);

	close_if_open(fd);
	return fd >= 0 || (id && errno != ENOENT);
}

int counters_count_cpus(struct error *error)
{
	int cpus;

	library_log_capture();
	cpus = libbpf_num_possible_cpus();
	if (cpus == -ENOENT)
		return fail(error, "cannot count the CPUs, since /sys is not mounted");
	return cpus < 0 ? fail_errno(error, "cannot count the CPUs in /sys") : cpus;
}

int counters_add_up(int fd, uint32_t entry, void *total, size_t size, struct error *error)
{
	int cpus = counters_count_cpus(error);
	size_t words = size / sizeof(__u64);
	__u64 *each, *sums = memset(total, 0, size);
	int result = 0;

	if (cpus < 0)
		return -1;
	each = allocate((size_t)cpus, size);
	if (bpf_map_lookup_elem(fd, &entry, each))
		result = fail_errno(error, "cannot read the XDP counters");
	for (size_t i = 0; i < (size_t)cpus * words; i++)
		sums[i % words] += each[i];
	free(each);
	return result;
}

int counters_read(int fd, uint32_t entry, struct ni_counters *total, struct error *error)
{
	size_t size = describe(fd).value_size, outcomes = size / sizeof(__u64[NI_KIND_COUNT]);
	__u64 *sums = allocate(1, size);
	int result = counters_add_up(fd, entry, sums, size, error);

	for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
		for (unsigned int outcome = 0; outcome < NI_OUTCOME_ROOM; outcome++)
			*ni_counter(total, kind, outcome) =
				outcome < outcomes ? sums[kind * outcomes + outcome] : 0;
	free(sums);
	return result;
}

int counters_write(int fd, uint32_t entry, const struct ni_counters *total, struct error *error)
{
	int cpus = counters_count_cpus(error), result = 0;
	struct ni_counters *each;

	if (cpus < 0)
		return -1;
	each = allocate((size_t)cpus, sizeof(*each));
	each[0] = *total;
	if (bpf_map_update_elem(fd, &entry, each, BPF_ANY))
		result = fail_errno(error, "cannot write the XDP counters");
	free(each);
	return result;
}
