// SPDX-License-Identifier: MIT
#include "fastpath/counters.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"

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
	int fd = id ? bpf_map_get_fd_by_id(id) : -1;
	struct bpf_map_info info;

	if (fd < 0)
		return -1;
	info = describe(fd);
	if (info.type == BPF_MAP_TYPE_PERCPU_ARRAY && strcmp(info.name, "ni_counters") == 0 &&
	    info.value_size == sizeof(struct ni_counters))
		return fd;
	close(fd);
	errno = ENOENT;
	return -1;
}

int counters_read(int fd, struct ni_counters *total, struct error *error)
{
	int cpus = libbpf_num_possible_cpus();
	struct ni_counters *each;
	const __u32 key = 0;
	int result = 0;

	if (cpus < 0)
		return fail(error, "cannot count the CPUs; is /sys mounted?");
	each = allocate((size_t)cpus, sizeof(*each));
	if (bpf_map_lookup_elem(fd, &key, each))
		result = fail_errno(error, "cannot read the XDP counters");
	*total = (struct ni_counters){0};
	for (int cpu = 0; cpu < cpus; cpu++)
		for (enum ni_kind kind = 0; kind < NI_KIND_COUNT; kind++)
			for (enum ni_outcome outcome = 0; outcome < NI_OUTCOME_COUNT; outcome++)
				*ni_counter(total, kind, outcome) +=
					*ni_counter(&each[cpu], kind, outcome);
	free(each);
	return result;
}
