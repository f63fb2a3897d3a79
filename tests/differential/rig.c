// SPDX-License-Identifier: MIT
#include "rig.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/pkt_cls.h>

#include "fastpath/tables.h"
#include "unit/check.h"

void rig_open(struct rig *rig, enum mode mode, const struct table_sizes *capacity, bool icmp4)
{
	int fds[SHARED_COUNT];
	struct error error;

	*rig = (struct rig){mode, .program = program_load(mode, capacity, icmp4, -1, &error)};
	if (!rig->program)
		assert_string_equal(error.text, "");
	assert_int_equal(program_share(rig->program, fds, &error), 0);
	rig->maps = maps_open(fds, capacity, &error);
	assert_non_null(rig->maps);
	rig->limiter = limiter_in(rig->maps);
}

void rig_close(struct rig *rig)
{
	maps_close(rig->maps);
	program_free(rig->program);
}

void rig_publish(const struct rig *rig, const struct rulebook *book)
{
	const struct tables_input input = {.book = book};
	struct tables_usage usage;

	assert_false(tables_are_current(rig->maps, &input, &usage));
	tables_publish(rig->maps, &input);
	assert_true(tables_are_current(rig->maps, &input, &usage));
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

	maps_renew_lease(rig->maps);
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
