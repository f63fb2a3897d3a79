// SPDX-License-Identifier: MIT
#include "rig.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/pkt_cls.h>

#include "unit/check.h"
#include "unit/sample.h"

void rig_open(struct rig *rig, enum mode mode, const struct table_sizes *capacity, bool icmp4)
{
	const struct program_options options = {.icmp4 = icmp4};
	int fds[SHARED_COUNT];
	uint32_t entry;
	struct error error;

	*rig = (struct rig){mode, .program = program_load(mode, capacity, &options, &error)};
	if (!rig->program)
		assert_string_equal(error.text, "");
	assert_int_equal(program_share(rig->program, fds, &error), 0);
	rig->maps = maps_open(fds, capacity, &error);
	assert_non_null(rig->maps);
	assert_int_equal(program_add_link(rig->program, LO, &entry, &error), 0);
	rig->maps->links->ifindex = LO;
	rig->tables = tables_new(rig->maps);
	rig->limiter = limiter_in(rig->maps, entry);
}

void rig_close(struct rig *rig)
{
	tables_free(rig->tables);
	maps_close(rig->maps);
	program_free(rig->program);
}

void rig_publish(const struct rig *rig, const struct rulebook *book)
{
	tables_publish(rig->tables, &(struct tables_input){.book = book}, 1);
}

static __u32 as_xdp_action(int verdict)
{
	if (verdict == TC_ACT_UNSPEC)
		return XDP_PASS;
	if (verdict == TC_ACT_REDIRECT)
		return XDP_TX;
	return verdict == TC_ACT_SHOT ? XDP_DROP : XDP_ABORTED;
}

__u32 rig_run(const struct rig *rig, const struct frame *in, struct frame *out)
{
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = in->bytes, .data_size_in = in->size,
		    .data_out = out->bytes, .data_size_out = sizeof(out->bytes));
	int result;

	lease_renew(rig->maps->links);
	result = bpf_prog_test_run_opts(rig->program->fd, &options);
	/* Newer kernels make no socket buffer of a frame that ends within its IP header. */
	if (rig->mode == MODE_TC && result == -EINVAL &&
	    in->size < ETH_HLEN + NI_IPV6_HEADER_SIZE) {
		*out = *in;
		return XDP_PASS;
	}
	assert_return_code(result, errno);
	out->size = options.data_size_out;
	return rig->mode == MODE_TC ? as_xdp_action((int)options.retval) : options.retval;
}
