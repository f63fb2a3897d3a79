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

struct trial {
	int program;
	uint8_t frame[ETH_FRAME_LEN];
	size_t size;
	uint32_t verdict;
};

/* Whether the last run gave the verdict, and none changed the frame. */
static bool run(const struct trial *trial, int repeat)
{
	uint8_t after[ETH_FRAME_LEN];
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = trial->frame,
		    .data_size_in = trial->size, .data_out = after, .data_size_out = sizeof(after),
		    .repeat = repeat);

	must(bpf_prog_test_run_opts(trial->program, &options), "run the program");
	return options.retval == trial->verdict && options.data_size_out == trial->size &&
	       !memcmp(after, trial->frame, trial->size);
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

	trial.size = argument_bytes("frame", trial.frame, sizeof(trial.frame));
	trial.program = open_program();
	pin_to_cpu(argument_number("cpu", CPU_SETSIZE - 1));
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		uint64_t start;

		if (!run(&trial, 1))
			continue;
		start = clock_ns();
		if (run(&trial, repeat))
			return json_pack("{sf}", "ns", (double)(clock_ns() - start) / repeat);
	}
	errx(EXIT_FAILURE, "the program changes the frame, or gives another verdict");
}
