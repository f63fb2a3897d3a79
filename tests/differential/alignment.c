// SPDX-License-Identifier: MIT
/* All programs pass the verifier as it is on a CPU that needs aligned access. */
#include <bpf/bpf.h>

#include "base/memory.h"
#include "fastpath/program.h"
#include "ni_xdp.skel.h"
#include "rig.h"
#include "suites.h"
#include "unit/check.h"

static void load_strictly(enum mode mode, const struct program_options *options)
{
	const struct ni_xdp__rodata constants = {.icmp4 = options->icmp4,
						 .bare_links = options->bare_links,
						 .namespace_cookie = options->namespace_cookie};
	struct bpf_object *object = program_open_object(mode, options);
	struct bpf_program *code;

	assert_non_null(object);
	assert_int_equal(bpf_map__set_initial_value(bpf_object__find_map_by_name(object, ".rodata"),
						    &constants, sizeof(constants)),
			 0);
	code = bpf_object__find_program_by_name(object, PROGRAM_NAME);
	bpf_program__set_flags(code, bpf_program__flags(code) | BPF_F_STRICT_ALIGNMENT);
	assert_int_equal(bpf_object__load(object), 0);
	bpf_object__close(object);
}

static void all_programs_load_under_strict_alignment(void **state)
{
	uint64_t cookies = kernel_shows_namespaces() ? 2 : 1;

	(void)state;
	for (int icmp4 = 0; icmp4 < 2; icmp4++) {
		load_strictly(MODE_NATIVE, &(struct program_options){.icmp4 = icmp4});
		for (int bare = 0; bare < 2; bare++)
			for (uint64_t cookie = 0; cookie < cookies; cookie++)
				load_strictly(MODE_TC,
					      &(struct program_options){icmp4, bare, cookie});
	}
}

static void the_flag_refuses_a_word_at_the_start_of_a_frame(void **state)
{
	const struct bpf_insn code[] = {
		{BPF_LDX | BPF_MEM | BPF_W, 2, 1, offsetof(struct xdp_md, data), 0},
		{BPF_LDX | BPF_MEM | BPF_W, 3, 1, offsetof(struct xdp_md, data_end), 0},
		{BPF_ALU64 | BPF_MOV | BPF_X, 4, 2, 0, 0},
		{BPF_ALU64 | BPF_ADD, 4, 0, 0, sizeof(__u64)},
		{BPF_JMP | BPF_JGT | BPF_X, 4, 3, 1, 0},
		{BPF_LDX | BPF_MEM | BPF_DW, 0, 2, 0, 0},
		{BPF_ALU64 | BPF_MOV | BPF_K, 0, 0, 0, XDP_PASS},
		{BPF_JMP | BPF_EXIT, 0, 0, 0, 0},
	};
	char log[4096] = "";
	LIBBPF_OPTS(bpf_prog_load_opts, options, .prog_flags = BPF_F_STRICT_ALIGNMENT,
		    .log_buf = log, .log_size = sizeof(log));

	(void)state;
	assert_true(bpf_prog_load(BPF_PROG_TYPE_XDP, NULL, "GPL", code, ARRAY_SIZE(code),
				  &options) < 0);
	assert_non_null(strstr(log, "misaligned packet access"));
}

int test_alignment(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(all_programs_load_under_strict_alignment),
		cmocka_unit_test(the_flag_refuses_a_word_at_the_start_of_a_frame),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
