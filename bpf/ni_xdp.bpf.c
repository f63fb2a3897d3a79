// SPDX-License-Identifier: MIT
/*
 * The fast path. nixdp() lets other traffic go after a few compares, with no map lookup. The work
 * is in functions of its own, so that the entry does not pay for their registers and stack.
 */
#include "pass.h"
#include "reply.h"

#include <xdp/xdp_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Under libxdp's dispatcher, run after filters (xdp-filter has 10) and the default of 50. */
struct {
	__uint(priority, 90);
	__uint(XDP_PASS, 1);
} XDP_RUN_CONFIG(nixdp);

NI_INLINE __u32 icmp_offset(const bool ipv4)
{
	return ETH_HLEN + (ipv4 ? sizeof(struct iphdr) : sizeof(struct ipv6hdr));
}

/* Pays for the reply, counts it and writes it. The frame is long enough by now. */
NI_INLINE int send_reply(struct xdp_md *ctx, struct frame *frame, struct ni_cpu *cpu,
			 const struct ni_answer *answer, __u64 kept, const bool ipv4)
{
	struct ni_ip source = source_of(frame->eth, ipv4);

	if (unlikely(answer->outcome != NI_ANSWERED || !pay_from_credit(cpu, &source))) {
		enum ni_outcome outcome = ni_pay(source.first, source.second, answer->outcome);

		if (!ni_is_reply(outcome))
			return drop(ctx, icmp_offset(ipv4), answer->kind, outcome);
	}
	count(answer->counter);
	if (unlikely(state.watched))
		report(ctx, icmp_offset(ipv4), answer->outcome);

	if (frame->size != answer->frame_size &&
	    unlikely(!shrink(ctx, frame, answer->frame_size, ipv4)))
		return XDP_DROP;
	write_reply(ctx, frame, answer, kept, ipv4);
	return XDP_TX;
}

/* Returns XDP_PASS, with the frame untouched and nothing counted, if it can't finish the query. */
NI_INLINE int respond(struct xdp_md *ctx, struct ethhdr *eth, const void *end, const bool ipv4)
{
	struct frame frame = {eth, end, frame_size(eth, end)};
	const struct ni_answer *answer;
	struct ni_cpu *cpu;
	__u64 kept;

	if (unlikely(!has_headers(eth, end, ipv4) || frame.size > QUERY_FRAME_MAX))
		return XDP_PASS;
	answer = ipv4 ? decide_domain_request(eth, &kept) : decide_node_query(eth, end, &kept);
	if (unlikely(!answer))
		return XDP_PASS;
	cpu = element(&ni_cpu, 0);
	if (unlikely(!cpu || !lease_holds(cpu)))
		return XDP_PASS;
	if (unlikely(!ni_is_reply(answer->outcome)))
		return answer->outcome == NI_PASSED
			       ? XDP_PASS
			       : drop(ctx, icmp_offset(ipv4), answer->kind, answer->outcome);
	/* Growing may fail, so it comes before anything that can't be taken back. */
	if (answer->frame_size > frame.size &&
	    unlikely(!grow(ctx, &frame, answer->frame_size, ipv4)))
		return XDP_PASS;
	return send_reply(ctx, &frame, cpu, answer, kept, ipv4);
}

NI_OUT_OF_LINE int on_node_query(struct xdp_md *ctx, struct ethhdr *eth, const void *end)
{
	int action = respond(ctx, eth, end, false);

	return unlikely(action == XDP_PASS) ? pass_up(ctx) : action;
}

NI_OUT_OF_LINE int on_icmp4(struct xdp_md *ctx)
{
	const struct iphdr *ip = frame_start(ctx) + ETH_HLEN;
	const void *end = frame_end(ctx);
	const __u8 *type;
	int action = XDP_PASS;

	if (!fits(ip, sizeof(*ip), end) || ip->frag_off & bpf_htons(IPV4_FRAGMENT_BITS))
		return XDP_PASS;
	type = (const void *)ip + ip->ihl * sizeof(word32);
	if (!fits(type, sizeof(*type), end) || *type != NI_TYPE_DOMAIN_REQUEST)
		return XDP_PASS;
	if (ip->ihl == sizeof(*ip) / sizeof(word32))
		action = respond(ctx, frame_start(ctx), end, true);
	return action == XDP_PASS ? pass_up(ctx) : action;
}

SEC("xdp.frags")
int nixdp(struct xdp_md *ctx)
{
	struct ethhdr *eth = frame_start(ctx);
	const struct domain_packet *domain = (const void *)(eth + 1);
	const struct node_packet *node = (const void *)(eth + 1);
	const void *end = frame_end(ctx);
	__be16 type;

	if (!fits(domain, sizeof(*domain), end))
		return XDP_PASS;
	/* The header is packed, so reading the field would take a load for each byte. */
	type = ((const word16 *)eth)[offsetof(struct ethhdr, h_proto) / sizeof(word16)];
	if (type != bpf_htons(ETH_P_IPV6)) {
		if (icmp4 && type == bpf_htons(ETH_P_IP) && domain->ip.protocol == IPPROTO_ICMP)
			return on_icmp4(ctx);
		return XDP_PASS;
	}
	if (node->ip.nexthdr != IPPROTO_ICMPV6) {
		if (likely(is_plain_payload(node->ip.nexthdr)))
			return XDP_PASS;
		return is_extension(node->ip.nexthdr) ? pass_up(ctx) : XDP_PASS;
	}
	if (fits(&node->ni, sizeof(node->ni.type), end) && node->ni.type == NI_TYPE_QUERY)
		return on_node_query(ctx, eth, end);
	return XDP_PASS;
}
