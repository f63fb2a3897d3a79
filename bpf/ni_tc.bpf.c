// SPDX-License-Identifier: MIT
/*
 * The fast path at tc ingress, for many links at once. A query is copied out of its socket buffer,
 * becomes its reply in the copy, and is stored back by a helper, so the buffer may be cloned or in
 * pieces, or lack the Ethernet header.
 *
 * Nothing here may write to the packet directly. If one instruction does, the kernel starts every
 * run by uncloning the buffer, and all TCP over veth, or under tcpdump, pays an allocation.
 */
typedef struct __sk_buff hook_context;

#include "respond.h"

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Unlike TC_ACT_OK, it lets any filter behind this one run. */
#define TC_NEXT TC_ACT_UNSPEC

enum {
	IP_VERSION_MASK = 0xd0,
	IP_VERSION_4_OR_6 = 0x40,
};

struct ni_tokens {
	__u32 word;
};

SHARED_ARRAY(ni_links, ni_link);
PER_CPU(ni_tokens, ni_tokens);
HASH_BY_IFINDEX(ni_entries, __u32);

#ifndef is_at_home
/* This program is attached only as a tc filter, which a link loses when it leaves the namespace. */
#define is_at_home(skb) true
/* It does not look into the kernel's structures. */
#define may_be_decrypted(skb) true
#endif

/* Finds the link for this_link(). Queries come in runs, so the last one's is tried first. */
NI_INLINE struct ni_link *find_link(struct __sk_buff *skb, struct ni_cpu *cpu)
{
	struct ni_link *link = element(&ni_links, cpu->entry);
	const __u32 *entry;

	if (likely(link && link->ifindex == skb->ifindex))
		return link;
	entry = element(&ni_entries, skb->ifindex);
	if (!entry)
		return NULL;
	cpu->entry = *entry;
	cpu->jiffies = 0; /* the lease that was found to hold is another link's */
	link = element(&ni_links, cpu->entry);
	return link && link->ifindex == skb->ifindex ? link : NULL;
}

NI_INLINE struct ni_link *this_link(void)
{
	const struct ni_cpu *cpu = element(&ni_cpu, 0);

	return cpu ? element(&ni_links, cpu->entry) : NULL;
}

NI_INLINE __u32 entry_of(const struct ni_link *link)
{
	return link->entry;
}

NI_INLINE __u32 *tokens_of(const struct ni_link *link, struct ni_cpu *cpu)
{
	(void)cpu;
	return element(&ni_tokens, link->entry);
}

NI_VERIFIED_ONCE int ni_is_bare(void)
{
	const struct ni_link *link = this_link();

	return link && live_host(link)->bare;
}

NI_INLINE bool is_bare(void)
{
	return bare_links && ni_is_bare();
}

NI_INLINE void make_up_ethernet(const struct __sk_buff *skb, struct ethhdr *eth)
{
	*eth = (struct ethhdr){.h_proto = (__be16)skb->protocol};
}

NI_INLINE struct ethhdr *copy_in(struct ni_cpu *cpu)
{
	return (void *)cpu->copy + NI_FRAME_SKEW;
}

NI_INLINE long frame_load(void *ctx, __u32 offset, void *to, __u32 size)
{
	return bpf_skb_load_bytes(ctx, is_bare() ? offset - ETH_HLEN : offset, to, size);
}

NI_INLINE const void *frame_peek(void *ctx, __u32 offset, __u32 size, void *scratch)
{
	return frame_load(ctx, offset, scratch, size) ? NULL : scratch;
}

NI_INLINE const struct ethhdr *frame_ethernet(void *ctx, struct ethhdr *scratch)
{
	if (!is_bare())
		return bpf_skb_load_bytes(ctx, 0, scratch, sizeof(*scratch)) ? NULL : scratch;
	make_up_ethernet(ctx, scratch);
	return scratch;
}

/* The helpers reach every buffer here. */
NI_INLINE void frame_expect(void *ctx, long size)
{
	(void)ctx;
	(void)size;
}

NI_INLINE bool frame_is_verified(void *ctx)
{
	return bpf_csum_level(ctx, BPF_CSUM_LEVEL_QUERY) >= 0;
}

/* The socket buffer is resized last, so a query that the limits drop costs no allocation. */
NI_INLINE bool frame_grow(void *ctx, struct frame *frame, long size, const bool ipv4)
{
	(void)ctx;
	(void)ipv4;
	frame->end = (void *)frame->eth + size;
	frame->size = size;
	return true;
}

NI_INLINE bool frame_shrink(void *ctx, struct frame *frame, long size, const bool ipv4)
{
	return frame_grow(ctx, frame, size, ipv4);
}

/* Fills the copy behind the body's first cell. It has room for whole cells past `size`. */
NI_INLINE int copy_cells(__u64 size, __u32 cell, const bool ipv4)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	__u64 offset = body_offset(ipv4) + NI_CELL_SIZE;

	if (!cpu)
		return 0;
#pragma nounroll
	for (; offset < REPLY_FRAME_MAX && offset < size; offset += NI_CELL_SIZE) {
		const void *from = element(&ni_bodies, cell++);

		if (!from)
			break;
		copy_body((void *)copy_in(cpu) + offset, from, NI_CELL_SIZE, ipv4);
	}
	return 0;
}

NI_VERIFIED_ONCE int ni_copy_cells6(__u64 size, __u32 cell)
{
	return copy_cells(size, cell, false);
}

NI_VERIFIED_ONCE int ni_copy_cells4(__u64 size, __u32 cell)
{
	return icmp4 ? copy_cells(size, cell, true) : 0;
}

NI_INLINE void frame_fill(void *ctx, const struct frame *frame, const struct ni_answer *answer,
			  const bool ipv4)
{
	(void)ctx;
	copy_body((void *)frame->eth + body_offset(ipv4), &answer->body, NI_CELL_SIZE, ipv4);
	if (frame->size > body_offset(ipv4) + NI_CELL_SIZE)
		(ipv4 ? ni_copy_cells4 : ni_copy_cells6)(frame->size, answer->cell);
}

/* For a query with no Data or with an IPv6 address, in one buffer, plain loads beat the helper. */
NI_INLINE bool load_directly(const struct __sk_buff *skb, void *copy)
{
	const void *start = (void *)(long)skb->data, *end = (void *)(long)skb->data_end;
	const __u32 headers = body_offset(false);

	if (!fits(start, headers, end))
		return false;
	/* Only behind the first MAC is the frame aligned for whole words. */
	copy_words(copy, start, sizeof(word16));
	copy_words(copy + sizeof(word16), start + sizeof(word16), sizeof(word32));
	copy_words(copy + ETH_ALEN, start + ETH_ALEN, headers - ETH_ALEN);
	if (!fits(start, QUERY_SIZE_MAX, end))
		return skb->len == headers;
	copy_words(copy + headers, start + headers, QUERY_SIZE_MAX - headers);
	return skb->len == QUERY_SIZE_MAX;
}

/* Copies as much of the frame as a query can have. Returns its whole size, or 0 on failure. */
NI_INLINE __u64 load(struct __sk_buff *skb, struct ethhdr *copy, const bool bare)
{
	const __u32 missing = bare ? ETH_HLEN : 0;
	__u64 last = skb->len - 1UL;

	if (likely(!bare && load_directly(skb, copy)))
		return last + 1;
	barrier_var(last);
	if (last >= QUERY_FRAME_MAX)
		last = QUERY_FRAME_MAX - 1;
	if (bare)
		make_up_ethernet(skb, copy);
	return bpf_skb_load_bytes(skb, 0, (void *)copy + missing, last + 1) ? 0
									    : skb->len + missing;
}

/* Filters, qdiscs, VLANs and tunnels go by these. The stack's reply has none of the query's. */
NI_INLINE bool forget_arrival(struct __sk_buff *skb, const bool bare)
{
	skb->mark = 0;
	skb->priority = 0;
	skb->tc_index = 0;
	/* This takes a call. On Ethernet the query's hash does no harm: it only picks a path. */
	if (bare)
		bpf_set_hash_invalid(skb);
	return likely(!skb->vlan_present) || !bpf_skb_vlan_pop(skb);
}

/* Fails only for want of memory. */
NI_INLINE bool store(struct __sk_buff *skb, const struct frame *reply, const bool bare)
{
	const __u32 missing = bare ? ETH_HLEN : 0;
	__u64 last = reply->size - missing - 1;

	if (!forget_arrival(skb, bare))
		return false;
	barrier_var(last);
	return last < REPLY_FRAME_MAX &&
	       (skb->len == last + 1 || !bpf_skb_change_tail(skb, last + 1, 0)) &&
	       !bpf_skb_store_bytes(skb, 0, (void *)reply->eth + missing, last + 1,
				    BPF_F_RECOMPUTE_CSUM);
}

/*
 * Whether the kernel knows nothing beside the query's bytes that makes it the stack's affair. A
 * reply in a GSO buffer is dropped on its way out, and one to a decrypted query must be encrypted.
 * The helper that tells of that costs a reply up to 7%.
 */
NI_INLINE bool is_plain_buffer(struct __sk_buff *skb, const struct ni_link *link)
{
	struct bpf_xfrm_state ipsec;

	return skb->pkt_type != PACKET_OTHERHOST && !skb->gso_size &&
	       (!skb->vlan_present || owns_priority_tags(link)) &&
	       (no_ipsec || !may_be_decrypted(skb) ||
		bpf_skb_get_xfrm_state(skb, 0, &ipsec, sizeof(ipsec), 0));
}

/* As respond(). */
NI_INLINE enum verdict on_query(struct __sk_buff *skb, const struct ni_link *link,
				struct ni_cpu *cpu, __u64 size, const bool ipv4)
{
	enum verdict verdict;
	struct frame frame;

	barrier_var(size);
	if (size > QUERY_FRAME_MAX || unlikely(!is_plain_buffer(skb, link)))
		return VERDICT_PASS;
	frame = (struct frame){copy_in(cpu), (void *)copy_in(cpu) + size, (long)size};
	verdict = respond(skb, link, cpu, &frame, ipv4);
	return verdict == VERDICT_SEND && !store(skb, &frame, is_bare()) ? VERDICT_DROP : verdict;
}

NI_VERIFIED_ONCE int ni_on_domain_request(struct __sk_buff *skb, __u64 size)
{
	struct ni_cpu *cpu = element(&ni_cpu, 0);
	const struct ni_link *link = cpu ? element(&ni_links, cpu->entry) : NULL;

	return icmp4 && link ? on_query(skb, link, cpu, size, true) : VERDICT_PASS;
}

/* The headers may not all be in the first buffer. Pulling them in would change other traffic. */
NI_OUT_OF_LINE int on_candidate(struct __sk_buff *skb)
{
	enum verdict verdict = VERDICT_PASS;
	const struct ni_link *link;
	struct ni_cpu *cpu;
	enum frame_type type;
	__u64 size;

	if (skb->protocol != bpf_htons(ETH_P_IPV6) &&
	    !(icmp4 && skb->protocol == bpf_htons(ETH_P_IP)))
		return TC_NEXT;
	cpu = element(&ni_cpu, 0);
	/* The kernel has taken any tag out of the frame by now. One with an ID is a VLAN's. */
	if (!cpu || (skb->vlan_present && skb->vlan_tci & VLAN_ID_BITS) || !is_at_home(skb) ||
	    !(link = find_link(skb, cpu)))
		return TC_NEXT;
	size = load(skb, copy_in(cpu), is_bare());
	type = classify_frame(copy_in(cpu),
			      (void *)copy_in(cpu) +
				      (size < CLASSIFIED_SIZE ? size : CLASSIFIED_SIZE));
	if (type == FRAME_NODE_QUERY)
		verdict = on_query(skb, link, cpu, size, false);
	else if (icmp4 && type == FRAME_ICMP4 && live_host(link)->icmp4 && is_domain_request(skb))
		verdict = ni_on_domain_request(skb, size);
	else if (type != FRAME_EXTENDED)
		return TC_NEXT;
	if (verdict == VERDICT_PASS)
		verdict = ni_pass_up(skb, type == FRAME_ICMP4);
	if (verdict == VERDICT_SEND)
		return (int)bpf_redirect(skb->ifindex, 0);
	return verdict == VERDICT_DROP ? TC_ACT_SHOT : TC_NEXT;
}

/*
 * Only its link tells whether a frame starts with its IP header, and looking that up is too slow
 * for other traffic. So the frame is read that way too. Few MACs pass for the start of a query.
 */
NI_INLINE bool may_be_bare_query(__u32 ethertype, const void *start, const void *end)
{
	return (first_byte(start) & IP_VERSION_MASK) == IP_VERSION_4_OR_6 &&
	       classify_packet(ethertype, start, end) != FRAME_OTHER;
}

SEC("tc")
int nixdp(struct __sk_buff *skb)
{
	const void *start = (void *)(long)skb->data, *end = (void *)(long)skb->data_end;
	__u32 ethertype = skb->protocol;

	if (has_headers(start, end, true) &&
	    !(bare_links && may_be_bare_query(ethertype, start, end)) &&
	    classify_packet(ethertype, start + ETH_HLEN, end) == FRAME_OTHER)
		return TC_NEXT;
	return on_candidate(skb);
}
