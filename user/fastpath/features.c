// SPDX-License-Identifier: MIT
#include "fastpath/features.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <sys/param.h>

#include "base/loop.h"
#include "base/memory.h"

enum {
	PROBE_SIZE_MAX = 8,
};

/* Loads the code and an exit, and returns 0 or a negated errno. */
static int probe(enum bpf_prog_type type, __u32 flags, const struct bpf_insn *code, size_t count)
{
	LIBBPF_OPTS(bpf_prog_load_opts, options, .prog_flags = flags);
	struct bpf_insn all[PROBE_SIZE_MAX] = {{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0, 0, 0, 0}};
	int fd;

	for (size_t i = 0; i < count; i++)
		all[1 + i] = code[i];
	all[1 + count].code = BPF_JMP | BPF_EXIT;
	fd = bpf_prog_load(type, NULL, "GPL", all, count + 2, &options);
	close_if_open(fd);
	return MIN(fd, 0);
}

const char *features_missing(enum bpf_prog_type type)
{
	static const struct bpf_insn swap[] = {
		{BPF_STX | BPF_MEM | BPF_DW, BPF_REG_10, BPF_REG_0, -(int)sizeof(__u64), 0},
		{BPF_STX | BPF_ATOMIC | BPF_DW, BPF_REG_10, BPF_REG_0, -(int)sizeof(__u64),
		 BPF_CMPXCHG},
	};

	if (probe(type, 0, NULL, 0))
		return NULL;
	if (probe(type, 0, swap, ARRAY_SIZE(swap)))
		return "this kernel's BPF has no atomic compare-and-swap, which came with Linux 5.12";
	if (type == BPF_PROG_TYPE_XDP && probe(type, BPF_F_XDP_HAS_FRAGS, NULL, 0))
		return "this kernel's XDP takes no multi-buffer program, which came with Linux 5.18";
	return NULL;
}

/* Without CONFIG_XFRM the verifier refuses this call. Old libbpf's probe misreads new kernels. */
bool features_lack_ipsec(void)
{
	const struct bpf_insn call[] = {
		{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_2, 0, 0, 0},
		{BPF_ALU64 | BPF_MOV | BPF_X, BPF_REG_3, BPF_REG_10, 0, 0},
		{BPF_ALU64 | BPF_ADD, BPF_REG_3, 0, 0, -(int)sizeof(__u64)},
		{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_4, 0, 0, sizeof(__u64)},
		{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_5, 0, 0, 0},
		{BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_skb_get_xfrm_state},
	};

	return probe(BPF_PROG_TYPE_SCHED_CLS, 0, call, ARRAY_SIZE(call)) == -EINVAL;
}
