// SPDX-License-Identifier: MIT
/* A veth receives what its peer sends by native XDP_TX only if it runs XDP too, or has GRO on. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

SEC("xdp")
int pass(struct xdp_md *context __attribute__((unused)))
{
	return XDP_PASS;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
