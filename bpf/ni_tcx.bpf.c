// SPDX-License-Identifier: MIT
/*
 * The tc program, for tcx. There it stays on a link that moves to another namespace, whose owner
 * can give that link any index and MAC. No helper tells a frame's namespace, so this reads the
 * kernel's own structures, which takes Linux 6.2 with BTF.
 */
#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

/* libbpf finds these fields by their names. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct net {
	__u64 net_cookie;
};

struct net_device {
	struct {
		struct net *net;
	} nd_net;
};

struct sk_buff {
	struct net_device *dev;
	__u8 active_extensions;
};
#pragma clang attribute pop

extern void *bpf_cast_to_kern_ctx(void *context) __ksym;

#define buffer_of(skb) ((struct sk_buff *)bpf_cast_to_kern_ctx(skb))
#define is_at_home(skb) (buffer_of(skb)->dev->nd_net.net->net_cookie == namespace_cookie)

/* IPsec leaves its mark in an extension, which few buffers have. */
#define may_be_decrypted(skb)                                         \
	(!bpf_core_field_exists(buffer_of(skb)->active_extensions) || \
	 buffer_of(skb)->active_extensions)

#include "ni_tc.bpf.c" /* NOLINT(bugprone-suspicious-include) */
