// SPDX-License-Identifier: MIT
#include "oracle.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>

#include "rules/reply.h"

static bool receive_ipv6(const uint8_t *packet, size_t size, struct datagram *datagram)
{
	struct ip6_hdr ip;

	if (size <= sizeof(ip))
		return false;
	memcpy(&ip, packet, sizeof(ip));
	*datagram = (struct datagram){address_from(AF_INET6, &ip.ip6_src),
				      address_from(AF_INET6, &ip.ip6_dst), packet + sizeof(ip),
				      ntohs(ip.ip6_plen)};
	return ip.ip6_vfc >> 4 == 6 && ip.ip6_nxt == IPPROTO_ICMPV6 && datagram->size &&
	       datagram->size <= size - sizeof(ip) && datagram->message[0] == NI_TYPE_QUERY;
}

static bool receive_ipv4(const struct node *node, const uint8_t *packet, size_t size,
			 struct datagram *datagram)
{
	struct iphdr ip;

	if (size <= sizeof(ip) || !node->policy->icmp4)
		return false;
	memcpy(&ip, packet, sizeof(ip));
	if (ip.version != IPVERSION || ip.ihl != sizeof(ip) / 4 ||
	    plain_checksum(&ip, sizeof(ip)) || ntohs(ip.frag_off) & (IP_MF | IP_OFFMASK) ||
	    ip.protocol != IPPROTO_ICMP || ntohs(ip.tot_len) <= sizeof(ip) ||
	    ntohs(ip.tot_len) > size)
		return false;
	*datagram = (struct datagram){address_from(AF_INET, &ip.saddr),
				      address_from(AF_INET, &ip.daddr), packet + sizeof(ip),
				      ntohs(ip.tot_len) - sizeof(ip)};
	return datagram->message[0] == NI_TYPE_DOMAIN_REQUEST;
}

static bool receive(const struct node *node, const struct frame *frame, struct datagram *datagram)
{
	const uint8_t *packet = &frame->bytes[ETH_HLEN];
	struct ether_header eth;

	memcpy(&eth, frame->bytes, sizeof(eth));
	if (memcmp(eth.ether_dhost, node->link->mac, ETH_ALEN) != 0 || eth.ether_shost[0] & 1)
		return false;
	if (eth.ether_type == htons(ETHERTYPE_IPV6))
		return receive_ipv6(packet, frame->size - ETH_HLEN, datagram);
	return eth.ether_type == htons(ETHERTYPE_IP) &&
	       receive_ipv4(node, packet, frame->size - ETH_HLEN, datagram);
}

void expect(struct expectation *expected, const struct rulebook *book, const struct frame *frame,
	    uint64_t now_ms)
{
	const struct node *node = &book->node;
	struct decision decision;
	struct datagram datagram;
	struct query query;
	struct reply reply;

	expected->is_ours =
		receive(node, frame, &datagram) &&
		inventory_find(node->inventory, &datagram.destination, node->link->index);
	if (!expected->is_ours)
		return;
	query_read(&query, &datagram.source, &datagram.destination, datagram.message,
		   datagram.size);
	decision = rulebook_decide(book, &query, false);
	expected->kind = query.kind;
	expected->outcome = datagram_checksum(&datagram) ? NI_MALFORMED : decision.outcome;
	if (!ni_is_reply(expected->outcome))
		return;
	reply_write(&reply, book, &query, &decision, now_ms);
	frame_build(&expected->reply, &frame->bytes[ETH_ALEN], node->link->mac,
		    &(struct datagram){query.destination, query.source, reply.message, reply.size});
}
