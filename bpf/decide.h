/* SPDX-License-Identifier: MIT */
/*
 * Picks the prepared answer to a query, in the rule book's order of checks. Whatever is not certain
 * from the maps alone gets none, and the rule book will see it.
 */
#pragma once

#include "policy.h"

/* A reply to our own MAC would not leave a bridge. But lo and links with no header have zeros. */
NI_INLINE bool is_from_its_target(const struct ethhdr *eth)
{
	const word16 *to = (const void *)eth, *from = to + ETH_ALEN / sizeof(word16);

	return unlikely(from[2] == to[2]) && from[1] == to[1] && from[0] == to[0] &&
	       (to[0] | to[1] | to[2]);
}

NI_INLINE bool is_unicast_frame(const struct ni_host *host, const struct ethhdr *eth)
{
	return is_for_our_mac(host, eth) && !(eth->h_source[0] & MAC_GROUP_BIT) &&
	       !is_from_its_target(eth);
}

/* ::/64 holds the unspecified, loopback and mapped addresses, which the stack treats specially. */
NI_INLINE bool is_plain_ipv6_source(const struct ni_host *host, const struct in6_addr *source)
{
	if (likely(as_ip(source)->first))
		return first_byte(source) != 0xff;
	return host->loopback && as_ip(source)->second == bpf_cpu_to_be64(1);
}

NI_INLINE bool is_plain_ipv4_source(const struct ni_host *host, const __be32 *source)
{
	__u8 net = first_byte(source);

	return net && net < NI_IPV4_FIRST_GROUP && (net != IPV4_LOOPBACK_NET || host->loopback);
}

/* The stack drops a packet from one of our addresses, or keeps the reply to it off the wire. */
NI_INLINE bool is_forged(const struct ni_host *host, const struct ni_ip *source, const __u32 family)
{
	return !host->loopback && find_address(host, source, NI_ADDRESS_USED | family);
}

/*
 * Adds the Data to `sum`, and returns the subject. NULL if that is not known to be ours, or if the
 * Data is cut short or is not the size of an address. A NOOP's subject is its destination.
 */
NI_INLINE const struct ni_address *read_data(const struct ni_host *host,
					     const struct node_packet *packet, const void *end,
					     const struct ni_address *destination, __u64 *sum)
{
	bool is_noop = packet->ni.qtype == bpf_htons(NI_QTYPE_NOOP);
	__be16 length = packet->ip.payload_len;
	struct ni_ip ipv4;

	if (length == bpf_htons(sizeof(packet->ni)))
		return is_noop ? destination : NULL;
	if (length == bpf_htons(sizeof(packet->ni) + sizeof(struct in6_addr)) &&
	    fits(packet->data, sizeof(struct in6_addr), end)) {
		*sum += sum_words(packet->data, sizeof(struct in6_addr));
		if (is_noop)
			return destination;
		if (packet->ni.code != NI_SUBJECT_IPV6)
			return NULL;
		return find_address(host, as_ip(packet->data), NI_ADDRESS_SUBJECT);
	}
	if (length != bpf_htons(sizeof(packet->ni) + sizeof(struct in_addr)) ||
	    !fits(packet->data, sizeof(struct in_addr), end))
		return NULL;
	*sum += sum_words(packet->data, sizeof(struct in_addr));
	if (is_noop)
		return destination;
	if (packet->ni.code != NI_SUBJECT_IPV4)
		return NULL;
	ipv4 = mapped(*(const word32 *)packet->data);
	return find_address(host, &ipv4, NI_ADDRESS_SUBJECT | NI_ADDRESS_IPV4);
}

/* The verifier walks all that follows once more for each answer that is not looked up. */
NI_INLINE const struct ni_answer *by_kind(const struct ni_host *host,
					  enum ni_source_class source_class, enum ni_kind kind)
{
	return element(&ni_answers, host->kind_rows[source_class] + kind);
}

NI_INLINE enum ni_kind kind_of(const struct ni_header *ni)
{
	return ni_kind_of(bpf_ntohs(ni->qtype));
}

/* The answer for a source that policy allows. Lists come first, since they have the most to do. */
NI_INLINE const struct ni_answer *for_allowed(const struct ni_host *host,
					      const struct ni_header *ni,
					      const struct ni_address *subject)
{
	/* All the flags that a query can set are in the second byte. */
	__u32 flags = ((const __u8 *)&ni->flags)[1];
	__u32 row = subject->row;
	__u32 qtype = ni->qtype;

	if (unlikely(flags & NI_FLAG_ALL))
		row = *(const volatile __u32 *)&host->node_row;
	if (likely(qtype == bpf_htons(NI_QTYPE_IPV6) && host->welcome[NI_KIND_IPV6].by_subject))
		return element(&ni_answers, row + ((flags & NI_FLAGS_SCOPES) >> NI_SCOPES_SHIFT));
	barrier_var(qtype);
	if (likely(qtype == bpf_htons(NI_QTYPE_IPV4) && host->welcome[NI_KIND_IPV4].by_subject))
		return element(&ni_answers, row + NI_COLUMN_IPV4);
	if (qtype == bpf_htons(NI_QTYPE_NAME))
		return likely(subject->flags & NI_ADDRESS_NAMED) ||
				       !host->welcome[NI_KIND_NAME].by_subject
			       ? &host->welcome[NI_KIND_NAME]
			       : NULL;
	if (likely(qtype == bpf_htons(NI_QTYPE_NOOP)))
		return &host->welcome[NI_KIND_NOOP];
	return by_kind(host, NI_CLASS_ALLOWED, kind_of(ni));
}

/* The sum of what a reply keeps from the query... */
NI_INLINE __u64 sum_kept(const struct node_packet *packet, const struct ni_address *destination)
{
	return destination->sum + sum_words(&packet->ip.saddr, sizeof(struct in6_addr)) +
	       sum_words(packet->ni.nonce, sizeof(packet->ni.nonce)) + packet->ni.qtype;
}

/* ...and of all else that the query's checksum covers, but for the Data. */
NI_INLINE __u64 sum_replaced(const struct node_packet *packet)
{
	return sum_words(&packet->ni, sizeof(word32)) + packet->ni.flags + packet->ip.payload_len +
	       bpf_htons(IPPROTO_ICMPV6);
}

/* Any query in a unicast frame. `kept` gets the sum of what the reply keeps from it. */
NI_OUT_OF_LINE const struct ni_answer *decide_any(const struct ni_host *host,
						  const struct node_packet *packet, const void *end,
						  __u64 *kept)
{
	const struct ni_ip *source = as_ip(&packet->ip.saddr);
	const struct ni_address *subject;
	const struct ni_policy *policy;
	__u64 sum;

	subject = find_address(host, as_ip(&packet->ip.daddr), NI_ADDRESS_DESTINATION);
	if (!subject)
		return NULL;
	*kept = sum_kept(packet, subject);
	sum = *kept + sum_replaced(packet);
	subject = read_data(host, packet, end, subject, &sum);
	if (!subject)
		return NULL;
	if (!sum_is_valid(sum))
		return by_kind(host, NI_CLASS_CORRUPT, kind_of(&packet->ni));
	if (!is_plain_ipv6_source(host, &packet->ip.saddr) ||
	    (may_be_listed(host, source) && is_forged(host, source, 0)))
		return NULL;
	if (!is_in_grid(host, source)) {
		policy = element(&ni_policy, host->policies[0]);
		if (!policy)
			return NULL;
		if (!is_allowed(policy, source))
			return by_kind(host, NI_CLASS_DENIED, kind_of(&packet->ni));
	}
	return for_allowed(host, &packet->ni, subject);
}

NI_INLINE bool is_about_destination(const struct node_packet *packet, const void *end)
{
	return packet->ip.payload_len == bpf_htons(sizeof(packet->ni) + sizeof(struct in6_addr)) &&
	       fits(packet->data, sizeof(struct in6_addr), end) &&
	       packet->ni.code == NI_SUBJECT_IPV6 &&
	       ni_ip_equal(as_ip(packet->data), as_ip(&packet->ip.daddr));
}

NI_INLINE bool is_bare_noop(const struct node_packet *packet)
{
	return packet->ip.payload_len == bpf_htons(sizeof(packet->ni)) &&
	       packet->ni.qtype == bpf_htons(NI_QTYPE_NOOP);
}

/*
 * The same for the usual query, with no search of addresses or rules: a sound one from a source
 * that is sure to be allowed, to a usual address, and about no other. NULL leaves it open.
 */
NI_INLINE const struct ni_answer *decide_usual(const struct ni_host *host,
					       const struct node_packet *packet, const void *end,
					       __u64 *kept)
{
	const struct ni_ip *source = as_ip(&packet->ip.saddr);
	const struct ni_address *ours = &host->usual[ni_scope(first_byte(&packet->ip.daddr))];
	__u64 sum;

	/* Or the compiler works the address out again at each use. */
	barrier_var(ours);
	if (!ours->flags || !ni_ip_equal(as_ip(ours->address), as_ip(&packet->ip.daddr)) ||
	    !is_in_grid(host, source) || may_be_listed(host, source))
		return NULL;
	*kept = sum_kept(packet, ours);
	sum = *kept + sum_replaced(packet);
	if (is_about_destination(packet, end))
		sum += ours->sum;
	else if (!is_bare_noop(packet))
		return NULL;
	return sum_is_valid(sum) ? for_allowed(host, &packet->ni, ours) : NULL;
}

NI_INLINE const struct ni_answer *decide_node_query(const struct ni_link *link,
						    const struct ethhdr *eth, const void *end,
						    __u64 *kept)
{
	const struct node_packet *packet = (const void *)(eth + 1);
	const struct ni_host *host = live_host(link);

	if (unlikely(packet->ip.version != 6 || !is_unicast_frame(host, eth)))
		return NULL;
	return decide_usual(host, packet, end, kept) ?: decide_any(host, packet, end, kept);
}

NI_INLINE const struct ni_answer *decide_domain_request(const struct ni_link *link,
							const struct ethhdr *eth, __u64 *kept)
{
	const struct domain_packet *packet = (const void *)(eth + 1);
	struct ni_ip destination = mapped(packet->ip.daddr);
	struct ni_ip source = mapped(packet->ip.saddr);
	const struct ni_host *host = live_host(link);
	enum access access = access_of(host, &source, true);

	if (packet->ip.version != 4 || packet->ip.ihl != sizeof(packet->ip) / sizeof(word32) ||
	    packet->ip.frag_off & bpf_htons(IPV4_MORE_FRAGMENTS) ||
	    packet->ip.tot_len != bpf_htons(sizeof(*packet)) ||
	    !sum_is_valid(sum_words(&packet->ip, sizeof(packet->ip))) ||
	    !is_unicast_frame(host, eth) || !is_plain_ipv4_source(host, &packet->ip.saddr) ||
	    is_forged(host, &source, NI_ADDRESS_IPV4) || access == ACCESS_UNKNOWN ||
	    !find_address(host, &destination, NI_ADDRESS_DESTINATION | NI_ADDRESS_IPV4))
		return NULL;

	*kept = sum_words(&packet->icmp.identifier, sizeof(word32));
	if (packet->icmp.code || !sum_is_valid(sum_words(&packet->icmp, sizeof(packet->icmp))))
		return by_kind(host, NI_CLASS_CORRUPT, NI_KIND_DOMAIN);
	return by_kind(host, access == ACCESS_ALLOWED ? NI_CLASS_ALLOWED : NI_CLASS_DENIED,
		       NI_KIND_DOMAIN);
}
