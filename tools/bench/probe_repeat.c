// SPDX-License-Identifier: MIT
/* Times a program of either hook on a frame that it does not change, with BPF_PROG_TEST_RUN. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <limits.h>
#include <linux/if_ether.h>
#include <sched.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "probe.h"

enum {
	ATTEMPTS = 1000,
};

struct frame {
	uint8_t bytes[ETH_FRAME_LEN];
	size_t size;
};

struct trial {
	int program;
	struct __sk_buff context; /* unused without an ifindex */
	struct frame frame;
	uint32_t verdict;
};

/* Returns the last run's verdict. */
static uint32_t run(const struct trial *trial, const struct frame *in, struct frame *out,
		    int repeat)
{
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = in->bytes, .data_size_in = in->size,
		    .data_out = out->bytes, .data_size_out = sizeof(out->bytes), .repeat = repeat);

	if (trial->context.ifindex) {
		options.ctx_in = &trial->context;
		options.ctx_size_in = sizeof(trial->context);
	}
	must(bpf_prog_test_run_opts(trial->program, &options), "run the program");
	out->size = options.data_size_out;
	return options.retval;
}

/* Whether the last run gave the verdict, and none changed the frame. */
static bool holds(const struct trial *trial, int repeat)
{
	struct frame after;

	return run(trial, &trial->frame, &after, repeat) == trial->verdict &&
	       after.size == trial->frame.size &&
	       !memcmp(after.bytes, trial->frame.bytes, after.size);
}

/* What the program makes of `query`, if there is one. */
static json_t *reply(const struct trial *trial)
{
	struct frame query, after = {0};

	query.size = argument_bytes("query", query.bytes, sizeof(query.bytes));
	if (query.size)
		run(trial, &query, &after, 1);
	return bytes_to_json(after.bytes, after.size);
}

/*
 * The kernel does not restore the frame between runs, so a flood's figure holds only if no query
 * in it was answered. Single runs use up the limiter's burst first. The kernel's own timing is
 * rounded to whole nanoseconds, which is too coarse.
 */
json_t *probe_repeat(void)
{
	int repeat = (int)argument_number("repeat", INT_MAX);
	struct trial trial = {.verdict = argument_number("verdict", UINT32_MAX)};
	const char *interface = argument("tc_interface");

	if (*interface)
		trial.context.ifindex = trial.context.ingress_ifindex = interface_index(interface);
	trial.frame.size = argument_bytes("frame", trial.frame.bytes, sizeof(trial.frame.bytes));
	trial.program = open_program();
	pin_to_cpu(argument_number("cpu", CPU_SETSIZE - 1));
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		uint64_t start;
		double ns;

		if (!holds(&trial, 1))
			continue;
		start = clock_ns();
		if (!holds(&trial, repeat))
			continue;
		ns = (double)(clock_ns() - start) / repeat;
		return json_pack("{sf so}", "ns", ns, "reply", reply(&trial));
	}
	errx(EXIT_FAILURE, "the program changes the frame, or gives another verdict");
}
