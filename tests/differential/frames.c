// SPDX-License-Identifier: MIT
#include "frames.h"

#include <net/ethernet.h>
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>
#include <sys/param.h>

#include "hosts.h"
#include "unit/chance.h"
#include "unit/scatter.h"

const uint8_t empty_query_mac[ETH_ALEN] = {2, 0, 0, 0, 0, 1};

static uint32_t add_bytes(uint32_t sum, const void *bytes, size_t size)
{
	for (size_t i = 0; i < size; i += 2) {
		uint16_t word = 0;

		memcpy(&word, (const uint8_t *)bytes + i, i + 1 < size ? 2 : 1);
		sum += ntohs(word);
	}
	return sum;
}

static uint16_t finish(uint32_t sum)
{
	while (sum >> 16)
		sum = (sum >> 16) + (sum & UINT16_MAX);
	return htons((uint16_t)~sum);
}

uint16_t plain_checksum(const void *bytes, size_t size)
{
	return finish(add_bytes(0, bytes, size));
}

uint16_t datagram_checksum(const struct datagram *datagram)
{
	uint32_t sum = 0;

	if (datagram->source.family == AF_INET6) {
		sum = (uint32_t)datagram->size + IPPROTO_ICMPV6;
		sum = add_bytes(sum, &datagram->source.in6, sizeof(struct in6_addr));
		sum = add_bytes(sum, &datagram->destination.in6, sizeof(struct in6_addr));
	}
	return finish(add_bytes(sum, datagram->message, datagram->size));
}

static uint8_t *append(struct frame *frame, const void *bytes, size_t size)
{
	frame->size += size;
	return memcpy(&frame->bytes[frame->size - size], bytes, size);
}

static void append_ipv6(struct frame *frame, const struct datagram *datagram)
{
	struct ip6_hdr ip = {.ip6_src = datagram->source.in6, .ip6_dst = datagram->destination.in6};

	ip.ip6_vfc = 6 << 4;
	ip.ip6_plen = htons((uint16_t)datagram->size);
	ip.ip6_nxt = IPPROTO_ICMPV6;
	ip.ip6_hlim = IPDEFTTL;
	append(frame, &ip, sizeof(ip));
}

static void append_ipv4(struct frame *frame, const struct datagram *datagram)
{
	struct iphdr ip = {
		.version = IPVERSION,
		.ihl = sizeof(ip) / 4,
		.tot_len = htons((uint16_t)(sizeof(ip) + datagram->size)),
		.frag_off = htons(IP_DF),
		.ttl = IPDEFTTL,
		.protocol = IPPROTO_ICMP,
		.saddr = datagram->source.in6.s6_addr32[3],
		.daddr = datagram->destination.in6.s6_addr32[3],
	};

	ip.check = plain_checksum(&ip, sizeof(ip));
	append(frame, &ip, sizeof(ip));
}

void frame_build(struct frame *frame, const uint8_t *to_mac, const uint8_t *from_mac,
		 const struct datagram *datagram)
{
	bool ipv4 = datagram->source.family == AF_INET;
	uint16_t type = htons(ipv4 ? ETHERTYPE_IP : ETHERTYPE_IPV6);
	struct datagram copy = *datagram;
	uint16_t checksum;
	uint8_t *field;

	*frame = (struct frame){0};
	append(frame, to_mac, ETH_ALEN);
	append(frame, from_mac, ETH_ALEN);
	append(frame, &type, sizeof(type));
	(ipv4 ? append_ipv4 : append_ipv6)(frame, datagram);
	field = append(frame, datagram->message, datagram->size);
	copy.message = field;
	field += offsetof(struct icmp6_hdr, icmp6_cksum);
	memset(field, 0, sizeof(checksum));
	checksum = datagram_checksum(&copy);
	memcpy(field, &checksum, sizeof(checksum));
	if (frame->size < ETH_ZLEN)
		frame->size = ETH_ZLEN;
}

void frame_empty_query(struct frame *frame, const struct address *source, uint16_t qtype)
{
	const struct ni_header query = {NI_TYPE_QUERY, NI_SUBJECT_NAME, .qtype = htons(qtype)};
	static const uint8_t querier[ETH_ALEN] = {2};

	frame_build(frame, empty_query_mac, querier,
		    &(struct datagram){*source, address_of("fe80::1"), (const uint8_t *)&query,
				       sizeof(query)});
}

void frame_add_tag(struct frame *frame, uint16_t type, uint16_t tag)
{
	const uint16_t words[] = {htons(type), htons(tag)};
	const size_t at = offsetof(struct ether_header, ether_type);

	memmove(&frame->bytes[at + sizeof(words)], &frame->bytes[at], frame->size - at);
	memcpy(&frame->bytes[at], words, sizeof(words));
	frame->size += sizeof(words);
}

static struct address mostly_ours(const struct node *node, int family)
{
	for (int tries = 0; tries < 20 && !one_in(30); tries++) {
		const struct host_address *ours = node->inventory->addresses;
		size_t count = node->inventory->address_count;

		if (one_in(2))
			ours = inventory_addresses(node->inventory, node->link, &count);
		if (!count)
			continue;
		ours += below(count);
		if (ours->address.family == family)
			return ours->address;
	}
	return pool_address(family);
}

static size_t write_subject(uint8_t *data, uint8_t *code, const struct node *node,
			    const struct address *destination)
{
	struct address subject = *destination;

	if (one_in(8)) {
		*code = NI_SUBJECT_NAME;
		return node->name_count && one_in(2) ? name_write_subject(node->names, data) : 0;
	}
	if (one_in(2))
		subject = mostly_ours(node, one_in(2) ? AF_INET : AF_INET6);
	*code = subject.family == AF_INET ? NI_SUBJECT_IPV4 : NI_SUBJECT_IPV6;
	memcpy(data, address_bytes(&subject), address_size(&subject));
	return address_size(&subject);
}

static size_t write_node_query(uint8_t *message, const struct node *node,
			       const struct address *destination)
{
	struct ni_header header;
	size_t size;

	random_bytes(&header, sizeof(header));
	header.type = NI_TYPE_QUERY;
	if (!one_in(30))
		header.qtype = htons((uint16_t)below(NI_QTYPE_COUNT + 1));
	size = write_subject(message + sizeof(header), &header.code, node, destination);
	memcpy(message, &header, sizeof(header));
	return sizeof(header) + size;
}

static size_t write_domain_request(uint8_t *message)
{
	struct ni_domain_header header = {NI_TYPE_DOMAIN_REQUEST, 0, 0, (__be16)random(),
					  (__be16)random()};

	memcpy(message, &header, sizeof(header));
	return sizeof(header);
}

/* Puts an empty header of options, or a fragment header, before the ICMPv6 header. */
static void insert_extension(struct frame *frame)
{
	static const uint8_t types[] = {IPPROTO_HOPOPTS, IPPROTO_DSTOPTS, IPPROTO_FRAGMENT,
					IPPROTO_ROUTING};
	uint8_t *payload = &frame->bytes[ETH_HLEN + sizeof(struct ip6_hdr)];
	struct ip6_frag extension = {.ip6f_offlg = one_in(4) ? IP6F_MORE_FRAG : 0};
	struct ip6_hdr ip;

	memcpy(&ip, &frame->bytes[ETH_HLEN], sizeof(ip));
	extension.ip6f_nxt = ip.ip6_nxt;
	memmove(payload + sizeof(extension), payload, ntohs(ip.ip6_plen));
	memcpy(payload, &extension, sizeof(extension));
	ip.ip6_nxt = types[below(sizeof(types))];
	ip.ip6_plen = htons(ntohs(ip.ip6_plen) + sizeof(extension));
	memcpy(&frame->bytes[ETH_HLEN], &ip, sizeof(ip));
	frame->size += sizeof(extension);
}

static void damage(struct frame *frame, bool ipv4)
{
	size_t padding = below(one_in(4) ? 400 : 20);
	struct iphdr ip;

	switch (below(5)) {
	case 0:
		frame->size = ETH_HLEN + below(frame->size - ETH_HLEN);
		break;
	case 1:
		random_bytes(&frame->bytes[frame->size], padding);
		frame->size += padding;
		break;
	case 2:
		/* A bit of the headers, with IPv4's own checksum made to fit. */
		frame->bytes[below(ETH_HLEN + sizeof(ip))] ^= 1 << below(8);
		memcpy(&ip, &frame->bytes[ETH_HLEN], sizeof(ip));
		ip.check = 0;
		ip.check = plain_checksum(&ip, sizeof(ip));
		if (ipv4)
			memcpy(&frame->bytes[ETH_HLEN], &ip, sizeof(ip));
		break;
	default:
		frame->bytes[below(frame->size)] ^= 1 << below(8);
	}
}

/*
 * A test run takes a socket buffer's protocol from where an EtherType would be. With no Ethernet
 * header that is within the source address, so only some sources get as far as the program's rules.
 */
static void put_ethertype(struct address *source)
{
	if (source->family == AF_INET)
		source->in6.s6_addr16[6] = htons(ETHERTYPE_IP);
	else
		source->in6.s6_addr16[2] = htons(ETHERTYPE_IPV6);
}

static void make_bare(struct frame *frame)
{
	const size_t type = offsetof(struct ether_header, ether_type);

	frame->bare = true;
	/* Newer kernels run no test on less than they take for two headers. */
	frame->size = MAX(frame->size, 2 * (size_t)ETH_HLEN + sizeof(struct iphdr));
	memset(frame->bytes, 0, type);
	memcpy(&frame->bytes[type], &frame->bytes[ETH_HLEN + type], ETHER_TYPE_LEN);
}

void random_frame(struct frame *frame, const struct node *node)
{
	int family = one_in(5) ? AF_INET : AF_INET6;
	uint8_t message[sizeof(struct ni_header) + 2 * (size_t)NAME_SUBJECT_MAX] = {0};
	struct datagram datagram = {pool_address(family), mostly_ours(node, family), message, 0};
	uint8_t querier[ETH_ALEN];

	if (family == AF_INET6 && one_in(2))
		datagram.source = address_of("fe80::99");
	if (node->policy->rule_count && one_in(3)) {
		const struct rule *rule = &node->policy->rules[below(node->policy->rule_count)];

		if (rule->prefix.base.family == family)
			datagram.source = edge_of(&rule->prefix, one_in(2), one_in(2));
	}
	if (one_in(30))
		datagram.source = mostly_ours(node, family);
	if (!node->link->ethernet)
		put_ethertype(&datagram.source);
	datagram.size = family == AF_INET ? write_domain_request(message)
					  : write_node_query(message, node, &datagram.destination);
	/* Damage that the checksum vouches for. */
	if (one_in(12))
		message[below(datagram.size)] ^= 1 << below(8);
	if (one_in(20))
		datagram.size = sizeof(struct icmp6_hdr) / 2 + below(datagram.size + 20);
	random_bytes(querier, sizeof(querier));
	querier[0] &= ~1;
	frame_build(frame, node->link->mac, querier, &datagram);
	if (family == AF_INET6 && one_in(30))
		insert_extension(frame);
	if (one_in(4))
		damage(frame, family == AF_INET);
	if (!node->link->ethernet)
		make_bare(frame);
}
