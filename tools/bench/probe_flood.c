// SPDX-License-Identifier: MIT
/* Times an XDP program on queries from many sources, with BPF_PROG_TEST_RUN. */
#include <bpf/bpf.h>
#include <err.h>
#include <limits.h>
#include <sched.h>
#include <stdlib.h>

#include "probe.h"

/* The kernel's timing leaves out what it takes to start a run, for which two CPUs would queue. */
json_t *probe_flood(void)
{
	struct loop *skeleton = load_own_programs();
	struct lane *lane = &skeleton->bss->lanes[0];
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = lane->query,
		    .repeat = (int)argument_number("repeat", INT_MAX));
	int program = open_program();

	read_load(lane);
	options.data_size_in = lane->query_size;
	must(bpf_map_update_elem(bpf_map__fd(skeleton->maps.flooded), &(__u32){0}, &program, 0),
	     "put the program behind the flood");
	pin_to_cpu(argument_number("cpu", CPU_SETSIZE - 1));
	await_start();
	must(bpf_prog_test_run_opts(bpf_program__fd(skeleton->progs.flood), &options),
	     "run the program");
	if (options.retval == XDP_ABORTED)
		errx(EXIT_FAILURE, "the flood does not reach the program");
	return json_pack("{sI}", "ns", (json_int_t)options.duration);
}
