/* SPDX-License-Identifier: MIT */
/* From a frame to its verdict, at either hook. */
#pragma once

#include "pass.h"
#include "reply.h"

/* What a few header compares can tell. */
enum frame_type {
	FRAME_OTHER,
	FRAME_NODE_QUERY,
	FRAME_ICMP4,
	FRAME_EXTENDED, /* IPv6 with extension headers */
	FRAME_UNUSUAL,  /* cut short, or perhaps tagged with VLAN 0 */
};

enum {
	/* classify_frame() reads no further. */
	CLASSIFIED_SIZE = ETH_HLEN + sizeof(struct ipv6hdr) + 1,
};

/*
 * A struct domain_packet fits at `packet`. This is all that other traffic pays, and a jump that is
 * taken costs more than the rest. In this order, with IPv4 cut out, it takes one: that to the exit.
 */
NI_INLINE enum frame_type classify_packet(__u32 ethertype, const void *packet, const void *end)
{
	const struct domain_packet *domain = packet;
	const struct node_packet *node = packet;

	if (icmp4) {
		/* Or clang tests this first, and the verifier can't cut that out. */
		barrier_var(ethertype);
		if (ethertype == bpf_htons(ETH_P_IP))
			return domain->ip.protocol == IPPROTO_ICMP ? FRAME_ICMP4 : FRAME_OTHER;
	}
	if (ethertype != bpf_htons(ETH_P_IPV6) || is_plain_payload(node->ip.nexthdr))
		return FRAME_OTHER;
	if (node->ip.nexthdr != IPPROTO_ICMPV6)
		return is_extension(node->ip.nexthdr) ? FRAME_EXTENDED : FRAME_OTHER;
	if (unlikely(!fits(&node->ni, sizeof(node->ni.type), end)))
		return FRAME_UNUSUAL;
	return node->ni.type == NI_TYPE_QUERY ? FRAME_NODE_QUERY : FRAME_OTHER;
}

/* In one compare, at the price of letting through a few EtherTypes that nobody uses. */
NI_INLINE bool may_have_priority_tag(const struct tagged_header *frame)
{
	const __u32 either = bpf_htons(ETH_P_8021Q ^ ETH_P_8021AD);
	__u32 differences = ((frame->tag_type ^ bpf_htons(ETH_P_8021Q)) & ~either) |
			    (frame->tag & bpf_htons(VLAN_ID_BITS));

	barrier_var(differences);
	return !differences;
}

NI_INLINE enum frame_type classify_frame(const struct ethhdr *eth, const void *end)
{
	if (unlikely(!has_headers(eth, end, true)))
		return FRAME_UNUSUAL;
	if (unlikely(may_have_priority_tag((const void *)eth)))
		return FRAME_UNUSUAL;
	/* The header is packed, so reading the field would take a load for each byte. */
	return classify_packet(
		((const word16 *)eth)[offsetof(struct ethhdr, h_proto) / sizeof(word16)], eth + 1,
		end);
}

NI_INLINE bool is_domain_request(void *ctx)
{
	union scratch scratch;
	const struct iphdr *ip = frame_peek(ctx, ETH_HLEN, sizeof(*ip), &scratch);
	const __u8 *type;

	if (!ip || ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))
		return false;
	type = frame_peek(ctx, ETH_HLEN + ip->ihl * sizeof(word32), sizeof(*type), &scratch);
	return type && *type == NI_TYPE_DOMAIN_REQUEST;
}

/* The stack takes a frame of VLAN 0 as untagged, unless that VLAN has a device on the link. */
NI_INLINE bool owns_priority_tags(const struct ni_link *link)
{
	return !live_host(link)->stack;
}

NI_INLINE __u32 icmp_offset(const bool ipv4)
{
	return ETH_HLEN + (ipv4 ? sizeof(struct iphdr) : sizeof(struct ipv6hdr));
}

NI_INLINE __u64 source_hash(const struct ni_link *link, const struct frame *frame, const bool ipv4)
{
	const struct ni_ip source = source_of(frame->eth, ipv4);

	return hash_of(link, &source);
}

/*
 * Whether the stack accepts a query in spite of its checksum. A sender on this machine may leave
 * the checksum to an offload that never comes, and the field then holds the sum of the
 * pseudo-header.
 */
NI_INLINE bool is_excused(void *ctx, const struct frame *frame, const bool ipv4)
{
	const struct node_packet *packet = (const void *)(frame->eth + 1);

	/* The control plane checks an RFC 1788 request itself. */
	if (ipv4)
		return false;
	return frame_is_verified(ctx) ||
	       packet->ni.checksum ==
		       fold(sum_words(&packet->ip.saddr, 2 * sizeof(struct in6_addr)) +
			    packet->ip.payload_len + bpf_htons(IPPROTO_ICMPV6));
}

/* Growing may fail, so it comes before anything that can't be taken back. */
NI_INLINE bool make_room(void *ctx, struct frame *frame, const struct ni_answer *answer,
			 const bool ipv4)
{
	return answer->frame_size <= frame->size ||
	       frame_grow(ctx, frame, answer->frame_size, ipv4);
}

/* Ends a query that gets no reply. For any other, makes room and pays into the shared buckets. */
NI_INLINE enum verdict settle(void *ctx, struct frame *frame, const struct ni_answer *answer,
			      __u64 hash, const struct ni_cpu *cpu, bool has_own_tokens,
			      const bool ipv4)
{
	enum ni_outcome outcome = answer->outcome;

	if (outcome == NI_PASSED || (outcome == NI_MALFORMED && is_excused(ctx, frame, ipv4)))
		return VERDICT_PASS;
	/* A flood ends here, before its frames have grown. */
	if (outcome == NI_ANSWERED && !has_own_tokens &&
	    drop_if_limited(ctx, icmp_offset(ipv4), answer->kind, hash, cpu->now))
		return VERDICT_DROP;
	if (ni_is_reply(outcome)) {
		if (!make_room(ctx, frame, answer, ipv4))
			return VERDICT_PASS;
		outcome = ni_pay(hash, outcome);
	}
	return ni_is_reply(outcome) ? VERDICT_SEND
				    : ni_drop(ctx, icmp_offset(ipv4), answer->kind, outcome);
}

/* Counts the reply and writes it. It is paid for, and the frame is long enough by now. */
NI_INLINE enum verdict send_reply(void *ctx, const struct ni_link *link, struct frame *frame,
				  const struct ni_answer *answer, __u64 kept, const bool ipv4)
{
	count(link, answer->counter);
	if (unlikely(link->watched))
		ni_report(ctx, icmp_offset(ipv4), answer->outcome);
	if (frame->size != answer->frame_size &&
	    unlikely(!frame_shrink(ctx, frame, answer->frame_size, ipv4)))
		return VERDICT_DROP;
	write_reply(ctx, frame, answer, kept, ipv4);
	return VERDICT_SEND;
}

/* If it can't finish the query, it passes it untouched and uncounted, and ni_pass_up() is due. */
NI_INLINE enum verdict respond(void *ctx, const struct ni_link *link, struct ni_cpu *cpu,
			       struct frame *frame, const bool ipv4)
{
	const struct ni_answer *answer;
	__u32 *tokens, *credit;
	__u64 kept, hash;

	if (unlikely(!has_headers(frame->eth, frame->end, ipv4) || frame->size > QUERY_FRAME_MAX))
		return VERDICT_PASS;
	answer = ipv4 ? decide_domain_request(link, frame->eth, &kept)
		      : decide_node_query(link, frame->eth, frame->end, &kept);
	if (unlikely(!answer || !lease_holds(cpu)))
		return VERDICT_PASS;
	tokens = tokens_of(link, cpu);
	if (unlikely(!tokens))
		return VERDICT_PASS;
	hash = source_hash(link, frame, ipv4);
	credit = credit_of(cpu, hash);
	if (likely(answer->outcome == NI_ANSWERED && has_tokens(link, *tokens) &&
		   has_tokens(link, *credit))) {
		if (!make_room(ctx, frame, answer, ipv4))
			return VERDICT_PASS;
		--*tokens;
		--*credit;
	} else {
		enum verdict verdict =
			settle(ctx, frame, answer, hash, cpu, has_tokens(link, *tokens), ipv4);

		if (verdict != VERDICT_SEND)
			return verdict;
	}
	return send_reply(ctx, link, frame, answer, kept, ipv4);
}
