// SPDX-License-Identifier: MIT
#include <netinet/ip6.h>
#include <netinet/udp.h>
#include <string.h>

#include "plan.h"
#include "wire/checksum.h"

enum {
	IPV6_VERSION_WORD = 6 << 28,
};

static void append(struct frame *frame, const void *bytes, size_t size)
{
	memcpy(frame->bytes + frame->size, bytes, size);
	frame->size += size;
}

static struct frame wrap(const struct plan *plan, uint8_t protocol, const void *payload,
			 size_t size, size_t checksum_offset)
{
	struct ether_header ethernet = {.ether_type = htons(ETHERTYPE_IPV6)};
	struct ip6_hdr ip = {.ip6_flow = htonl(IPV6_VERSION_WORD),
			     .ip6_plen = htons(size),
			     .ip6_nxt = protocol,
			     .ip6_hlim = NI_HOP_LIMIT,
			     .ip6_src = plan->source.address.in6,
			     .ip6_dst = plan->target.address.in6};
	uint16_t parts[] = {checksum_sum(&ip.ip6_src, sizeof(ip.ip6_src)),
			    checksum_sum(&ip.ip6_dst, sizeof(ip.ip6_dst)), ip.ip6_plen,
			    htons(protocol), checksum_sum(payload, size)};
	uint16_t checksum = (uint16_t)~checksum_sum(parts, sizeof(parts));
	struct frame frame = {.checksum_offset = PAYLOAD_OFFSET + checksum_offset};

	if (!checksum && protocol == IPPROTO_UDP)
		checksum = UINT16_MAX; /* zero would mean that there is none */
	memcpy(ethernet.ether_dhost, &plan->target.mac, ETH_ALEN);
	memcpy(ethernet.ether_shost, &plan->source.mac, ETH_ALEN);
	append(&frame, &ethernet, sizeof(ethernet));
	append(&frame, &ip, sizeof(ip));
	append(&frame, payload, size);
	memcpy(frame.bytes + frame.checksum_offset, &checksum, sizeof(checksum));
	return frame;
}

static struct frame udp_frame(const struct plan *plan)
{
	struct {
		struct udphdr header;
		uint8_t data[UDP_FRAME_SIZE - PAYLOAD_OFFSET - sizeof(struct udphdr)];
	} datagram = {.header = {.source = htons(UDP_DISCARD_PORT),
				 .dest = htons(UDP_DISCARD_PORT),
				 .len = htons(sizeof(datagram))}};

	return wrap(plan, IPPROTO_UDP, &datagram, sizeof(datagram), offsetof(struct udphdr, check));
}

static struct frame query_frame(const struct plan *plan)
{
	struct {
		struct ni_header header;
		uint8_t subject[SUBJECT_MAX];
	} message = {.header = {.type = NI_TYPE_QUERY,
				.code = plan->subject_code,
				.qtype = htons(plan->qtype)}};

	if (plan->qtype == NI_QTYPE_IPV6)
		message.header.flags =
			htons(NI_FLAG_LINK_LOCAL | NI_FLAG_SITE_LOCAL | NI_FLAG_GLOBAL);
	memcpy(message.header.nonce, &plan->nonce, sizeof(plan->nonce));
	memcpy(message.subject, plan->subject, plan->subject_size);
	return wrap(plan, IPPROTO_ICMPV6, &message, sizeof(message.header) + plan->subject_size,
		    offsetof(struct ni_header, checksum));
}

struct frame plan_frame(const struct plan *plan)
{
	return plan->is_udp ? udp_frame(plan) : query_frame(plan);
}
