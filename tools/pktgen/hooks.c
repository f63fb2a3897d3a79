// SPDX-License-Identifier: MIT
#include "hooks.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "base/memory.h"
#include "filters.skel.h"
#include "sources.h"

enum {
	MARK_LEAST = 100000000,
};

static int store_turns(const struct bpf_map *map, const struct sources *sources,
		       struct error *error)
{
	size_t size = sources->turn_count * sizeof(*sources->turns);
	void *values = mmap(NULL, size, PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

	if (values == MAP_FAILED)
		return fail_errno(error, "cannot give the sources to the tc programs");
	memcpy(values, sources->turns, size);
	munmap(values, size);
	return 0;
}

static int load(struct hooks *hooks, const struct plan *plan, const struct sources *sources,
		struct error *error)
{
	hooks->programs = filters__open();
	if (!hooks->programs)
		return fail_errno(error, "cannot open the tc programs");
	/* Random and far above the priorities in use, within the nine digits that pktgen reads. */
	hooks->mark = MARK_LEAST + plan->nonce % MARK_LEAST;
	hooks->programs->rodata->mark = hooks->mark;
	hooks->programs->rodata->nonce = plan->nonce;
	hooks->programs->rodata->query = plan_frame(plan);
	hooks->programs->rodata->made_up = sources->made_up;
	hooks->programs->rodata->turn_count = sources->turn_count;
	hooks->programs->rodata->threads = plan->threads;
	if (bpf_map__set_max_entries(hooks->programs->maps.turns, MAX(sources->turn_count, 1)) ||
	    filters__load(hooks->programs))
		return fail_errno(error, "cannot load the tc programs");
	return sources->turn_count ? store_turns(hooks->programs->maps.turns, sources, error) : 0;
}

/* The kernel picks a priority ahead of the filters that are there. */
static int attach(struct filter *filter, int ifindex, enum bpf_tc_attach_point point,
		  const struct bpf_program *program)
{
	LIBBPF_OPTS(bpf_tc_opts, options, .prog_fd = bpf_program__fd(program));

	filter->hook = (struct bpf_tc_hook){
		.sz = sizeof(filter->hook), .ifindex = ifindex, .attach_point = point};
	if (bpf_tc_attach(&filter->hook, &options))
		return -1;
	filter->handle = options.handle;
	filter->priority = options.priority;
	return 0;
}

static void detach(const struct filter *filter)
{
	LIBBPF_OPTS(bpf_tc_opts, options, .handle = filter->handle, .priority = filter->priority);

	if (filter->priority)
		bpf_tc_detach(&filter->hook, &options);
}

static struct bpf_tc_hook clsact(int ifindex)
{
	return (struct bpf_tc_hook){.sz = sizeof(struct bpf_tc_hook),
				    .ifindex = ifindex,
				    .attach_point = BPF_TC_INGRESS | BPF_TC_EGRESS};
}

int hooks_add(struct hooks *hooks, const struct plan *plan, struct error *error)
{
	int ifindex = (int)if_nametoindex(plan->interface);
	struct bpf_tc_hook qdisc = clsact(ifindex);
	struct sources sources = sources_make(plan);
	int result = load(hooks, plan, &sources, error);

	free(sources.turns);
	if (result)
		return -1;
	libbpf_set_print(NULL); /* it would complain of a qdisc that is there already */
	if (!bpf_tc_hook_create(&qdisc))
		hooks->made_qdisc_on = ifindex;
	else if (errno != EEXIST)
		return fail_errno(error, "cannot add a clsact qdisc to %s", plan->interface);
	if (attach(&hooks->ingress, ifindex, BPF_TC_INGRESS, hooks->programs->progs.count_reply) ||
	    attach(&hooks->egress, ifindex, BPF_TC_EGRESS, hooks->programs->progs.write_query))
		return fail_errno(error, "cannot add tc filters to %s", plan->interface);
	return 0;
}

void hooks_remove(struct hooks *hooks)
{
	struct bpf_tc_hook qdisc = clsact(hooks->made_qdisc_on);

	detach(&hooks->egress);
	detach(&hooks->ingress);
	if (hooks->made_qdisc_on)
		bpf_tc_hook_destroy(&qdisc);
	filters__destroy(hooks->programs);
}

int hooks_count(const struct hooks *hooks, struct replies *sum, struct error *error)
{
	int cpus = libbpf_num_possible_cpus(), result = 0;
	struct replies *each;
	uint32_t key = 0;

	if (cpus < 0)
		return fail_errno(error, "cannot count the CPUs");
	each = allocate(cpus, sizeof(*each));
	if (bpf_map__lookup_elem(hooks->programs->maps.replies, &key, sizeof(key), each,
				 cpus * sizeof(*each), 0))
		result = fail_errno(error, "cannot read the count of replies");
	*sum = (struct replies){0};
	for (int cpu = 0; cpu < cpus; cpu++) {
		sum->answered += each[cpu].answered;
		sum->refused += each[cpu].refused;
	}
	free(each);
	return result;
}
