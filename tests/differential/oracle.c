// SPDX-License-Identifier: MIT
#include "oracle.h"

#include <net/ethernet.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>

#include "ni_policy.h"
#include "rules/reply.h"

enum {
	PADDED_MAX = 256,
};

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

static int vrf_of(const struct inventory *inventory, const struct link *link)
{
	for (size_t i = 0; i < inventory->link_count; i++) {
		const struct link *vrf = &inventory->links[i];

		if (strcmp(vrf->kind, "vrf") == 0 && (vrf == link || vrf->index == link->master))
			return vrf->index;
	}
	return 0;
}

/* Whether a packet to that address, arriving on our link, is our link's to answer. */
static bool is_delivered(const struct node *node, const struct host_address *entry)
{
	const struct inventory *inventory = node->inventory;
	const struct link *owner = inventory_link(inventory, entry->link);
	bool has_family = false;

	for (size_t i = 0; i < inventory->address_count; i++)
		has_family |= inventory->addresses[i].link == node->link->index &&
			      inventory->addresses[i].address.family == entry->address.family;
	return owner == node->link || (has_family && !node->link->loopback &&
				       vrf_of(inventory, owner) == vrf_of(inventory, node->link) &&
				       !inventory_is_stacked_on(inventory, owner, node->link));
}

static bool ends_here(const struct node *node, const struct address *destination)
{
	const struct inventory *inventory = node->inventory;

	if (!inventory_find(inventory, destination, node->link->index))
		return false;
	for (size_t i = 0; i < inventory->address_count; i++)
		if (address_equal(&inventory->addresses[i].address, destination) &&
		    is_delivered(node, &inventory->addresses[i]))
			return true;
	return false;
}

static enum room room_to_see_forgery(const struct node *node, const struct address *source)
{
	const struct host_address *own = inventory_find(node->inventory, source, node->link->index);

	if (!own || node->link->loopback)
		return ROOM_NEVER;
	return own->link == node->link->index ? ROOM_FOR_LINKS : ROOM_FOR_HOST;
}

static bool is_plain_source(const struct node *node, const struct address *source)
{
	const uint8_t *bytes = address_bytes(source);

	if (inventory_find(node->inventory, source, node->link->index))
		return false;
	if (source->family == AF_INET)
		return bytes[0] && bytes[0] != IN_LOOPBACKNET && bytes[0] < NI_IPV4_FIRST_GROUP;
	return bytes[0] && !address_is_multicast(source);
}

/* No name as its subject, no bytes to spare, and no more rules to search than always fit. */
static bool is_plain_query(const struct rulebook *book, const struct query *query, size_t size)
{
	if (!query->well_formed || !is_plain_source(&book->node, &query->source))
		return false;
	if (query->kind == NI_KIND_DOMAIN)
		return size == sizeof(struct ni_domain_header) &&
		       book->ipv4_access.count <= NI_RANGES_MAX;
	if (query->kind == NI_KIND_NOOP)
		return size == sizeof(struct ni_header) ||
		       size == sizeof(struct ni_header) + sizeof(struct in6_addr);
	return query->kind != NI_KIND_QTYPES && query->subject.form == SUBJECT_ADDRESS;
}

/* In the middle of a stack, the program does not tell the devices above from those beside. */
static bool may_seem_stacked(const struct node *node, const struct host_address *entry)
{
	const struct inventory *inventory = node->inventory;
	bool has_uppers = false;

	for (size_t i = 0; i < inventory->link_count; i++)
		has_uppers |= inventory->links[i].parent == node->link->index;
	return has_uppers && node->link->parent && entry->link != node->link->index &&
	       inventory_link(inventory, entry->link)->parent;
}

static enum room room_to_finish(const struct rulebook *book, const struct query *query,
				const struct decision *decision)
{
	const struct node *node = &book->node;
	const struct host_address *destination = node_find(node, &query->destination);
	const struct host_address *subject =
		query->subject.form == SUBJECT_ADDRESS ? decision->match.address : destination;
	struct body body = {0};

	if (!destination || destination->temporary || !is_delivered(node, destination) ||
	    may_seem_stacked(node, destination) || !subject || subject->temporary)
		return ROOM_NEVER;
	if (decision->outcome == NI_ANSWERED)
		body_write(&body, book, query->kind, query->flags, &decision->match, 0);
	if (body.expires)
		return ROOM_NEVER;
	return destination->link == node->link->index && subject->link == node->link->index &&
			       !(body.flags & NI_FLAG_ALL)
		       ? ROOM_FOR_LINKS
		       : ROOM_FOR_HOST;
}

void expect(struct expectation *expected, const struct rulebook *book, const struct frame *frame,
	    uint64_t now_ms)
{
	const struct node *node = &book->node;
	struct decision decision;
	struct datagram datagram;
	struct query query;
	struct reply reply;

	*expected =
		(struct expectation){.forgery_seen_with = ROOM_NEVER, .finished_with = ROOM_NEVER};
	expected->is_ours =
		receive(node, frame, &datagram) && ends_here(node, &datagram.destination);
	if (!expected->is_ours)
		return;
	query_read(&query, &datagram.source, &datagram.destination, datagram.message,
		   datagram.size);
	decision = rulebook_decide(book, &query, false);
	expected->kind = query.kind;
	expected->outcome = datagram_checksum(&datagram) ? NI_MALFORMED : decision.outcome;
	expected->forgery_seen_with = room_to_see_forgery(node, &datagram.source);
	if (frame->size <= PADDED_MAX && expected->outcome != NI_MALFORMED &&
	    is_plain_query(book, &query, datagram.size))
		expected->finished_with = room_to_finish(book, &query, &decision);
	if (!ni_is_reply(expected->outcome))
		return;
	reply_write(&reply, book, &query, &decision, now_ms);
	frame_build(&expected->reply, &frame->bytes[ETH_ALEN], node->link->mac,
		    &(struct datagram){query.destination, query.source, reply.message, reply.size});
	/* Only Ethernet pads. */
	if (frame->bare && query.kind == NI_KIND_DOMAIN)
		expected->reply.size = ETH_HLEN + sizeof(struct iphdr) + reply.size;
}
