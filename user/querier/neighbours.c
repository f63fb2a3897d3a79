// SPDX-License-Identifier: MIT
#include "querier/neighbours.h"

#include <errno.h>
#include <limits.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netpacket/packet.h>
#include <stdio.h>
#include <unistd.h>

#include "base/loop.h"
#include "host/link.h"
#include "host/netlink.h"
#include "host/socket.h"

enum {
	RESOLVED = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT,
	ARP_BUFFER_SIZE = 1 << 20,
	ARP_RECEIVE_MAX = 256, /* in one go */
	NDP_HOP_LIMIT = 255,
	NDP_OPTION_UNIT = 8,
};

/* <netinet/if_ether.h> has it, but musl's clashes with the kernel's headers. */
struct arp_message {
	struct arphdr header;
	uint8_t sender_mac[ETH_ALEN];
	uint8_t sender[sizeof(struct in_addr)];
	uint8_t target_mac[ETH_ALEN];
	uint8_t target[sizeof(struct in_addr)];
};

struct table_reader {
	claim_handler *handler;
	void *context;
};

/* A solicitation has the same form, with no flags. */
struct ndp_message {
	struct nd_neighbor_advert header;
	struct nd_opt_hdr option;
	uint8_t mac[ETH_ALEN];
};

static int read_attribute(const struct nlattr *attribute, void *context)
{
	struct claim *claim = context;
	struct address *address = &claim->at.address;
	size_t size = mnl_attr_get_payload_len(attribute);

	if (mnl_attr_get_type(attribute) == NDA_DST && size == address_size(address))
		*address = address_from(address->family, mnl_attr_get_payload(attribute));
	if (mnl_attr_get_type(attribute) == NDA_LLADDR && size == ETH_ALEN)
		claim->mac = mnl_attr_get_payload(attribute);
	return MNL_CB_OK;
}

static void read_entry(const struct nlmsghdr *message, void *context)
{
	const struct table_reader *reader = context;
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	struct claim claim;

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*header) ||
	    !(header->ndm_state & RESOLVED) ||
	    (header->ndm_family != AF_INET6 && header->ndm_family != AF_INET))
		return;
	claim = (struct claim){
		.at = {{.family = header->ndm_family}, header->ndm_ifindex},
		.cached = true,
		.router = header->ndm_flags & NTF_ROUTER,
	};
	mnl_attr_parse(message, sizeof(*header), read_attribute, &claim);
	if (!address_is_unspecified(&claim.at.address) && !address_is_multicast(&claim.at.address))
		reader->handler(&claim, reader->context);
}

int neighbours_read(claim_handler *handler, void *context, struct error *error)
{
	struct table_reader reader = {handler, context};
	union netlink_request request;

	netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ndmsg));
	if (netlink_ask_once(&request, NETLINK_BATCH_MAX, read_entry, &reader) < 0)
		return fail_errno(error, "cannot read the neighbour table");
	return 0;
}

static struct sockaddr_ll arp_broadcast(int link)
{
	struct sockaddr_ll address = {.sll_family = AF_PACKET,
				      .sll_protocol = htons(ETH_P_ARP),
				      .sll_ifindex = link,
				      .sll_halen = ETH_ALEN};

	memset(address.sll_addr, UINT8_MAX, ETH_ALEN);
	return address;
}

static struct arphdr arp_header(uint16_t operation)
{
	return (struct arphdr){htons(ARPHRD_ETHER), htons(ETH_P_IP), ETH_ALEN,
			       sizeof(struct in_addr), htons(operation)};
}

int arp_open(int link, struct error *error)
{
	struct sockaddr_ll address = arp_broadcast(link);
	/* It receives nothing until it is bound. */
	int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd >= 0 && !bind(fd, (const void *)&address, sizeof(address))) {
		socket_size_receive_buffer(fd, ARP_BUFFER_SIZE);
		return fd;
	}
	(void)fail_errno(error, "cannot open a packet socket for ARP");
	close_if_open(fd);
	return -1;
}

int arp_solicit(int fd, const struct link *link, const struct address *source,
		const struct address *target)
{
	struct arp_message request = {.header = arp_header(ARPOP_REQUEST)};
	struct sockaddr_ll to = arp_broadcast(link->index);

	memcpy(request.sender_mac, link->mac, sizeof(request.sender_mac));
	if (source)
		memcpy(request.sender, address_bytes(source), sizeof(request.sender));
	memcpy(request.target, address_bytes(target), sizeof(request.target));
	return sendto(fd, &request, sizeof(request), 0, (const void *)&to, sizeof(to)) < 0 ? errno
											   : 0;
}

/* Any message says who its sender is. Only a reply to us is an answer. */
static bool read_sender(struct claim *claim, const struct link *link, const uint8_t *bytes,
			size_t size, bool *answers)
{
	struct arphdr expected = arp_header(ARPOP_REPLY);
	struct arp_message message;

	if (size < sizeof(message))
		return false;
	memcpy(&message, bytes, sizeof(message));
	*claim = (struct claim){.at = {address_from(AF_INET, message.sender), link->index},
				.mac = bytes + offsetof(struct arp_message, sender_mac)};
	*answers =
		message.header.ar_op == expected.ar_op && mac_equal(message.target_mac, link->mac);
	expected.ar_op = message.header.ar_op;
	return memcmp(&message.header, &expected, sizeof(expected)) == 0 &&
	       mac_is_unicast(claim->mac);
}

bool arp_read(struct claim *claim, const struct link *link, const uint8_t *bytes, size_t size)
{
	bool answers;

	return read_sender(claim, link, bytes, size, &answers) && answers;
}

void arp_receive(int fd, const struct inventory *inventory, bool overhear, claim_handler *handler,
		 void *context)
{
	for (int count = 0; fd >= 0 && count < ARP_RECEIVE_MAX; count++) {
		uint8_t bytes[sizeof(struct arp_message)];
		struct sockaddr_ll from = {0};
		socklen_t from_size = sizeof(from);
		const struct link *link;
		struct claim claim;
		bool answers;
		ssize_t size = recvfrom(fd, bytes, sizeof(bytes), 0, (void *)&from, &from_size);

		if (size < 0)
			break;
		link = inventory_link(inventory, from.sll_ifindex);
		/* The frames of a VLAN that this host is not in come as another host's. */
		if (link && from.sll_pkttype != PACKET_OTHERHOST &&
		    (overhear ? read_sender(&claim, link, bytes, (size_t)size, &answers)
			      : arp_read(&claim, link, bytes, (size_t)size)))
			handler(&claim, context);
	}
}

static int ndp_send(int fd, uint8_t type, uint32_t flags, const struct address *target,
		    const struct address *group, const struct link *link)
{
	bool advert = type == ND_NEIGHBOR_ADVERT;
	struct ndp_message message = {
		.header.nd_na_target = target->in6,
		.option.nd_opt_type = advert ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR,
		.option.nd_opt_len =
			(sizeof(message.option) + sizeof(message.mac)) / NDP_OPTION_UNIT,
	};
	struct icmp_packet packet = {.destination = *group,
				     .message = (const uint8_t *)&message,
				     .size = sizeof(message)};
	int failure;

	message.header.nd_na_type = type;
	message.header.nd_na_flags_reserved = flags;
	memcpy(message.mac, link->mac, sizeof(message.mac));
	if (socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, NDP_HOP_LIMIT))
		return errno;
	icmp_send(fd, link->index, &packet, 1, &failure);
	return failure;
}

/* A wrong Router flag would make hosts drop their default route. Returns false if unknown. */
static bool read_router_flag(const struct link *link, uint32_t *flag)
{
	char path[PATH_MAX];
	FILE *file;
	int digit;

	snprintf(path, sizeof(path), "/proc/sys/net/ipv6/conf/%s/forwarding", link->name);
	file = fopen(path, "re");
	if (!file)
		return false;
	digit = fgetc(file);
	fclose(file);
	*flag = digit == '0' ? 0 : ND_NA_FLAG_ROUTER;
	return digit != EOF;
}

void ndp_advertise(int fd, const struct address *own, int link)
{
	struct link details;
	uint32_t flags;

	if (!link_by_index(&details, link, IGNORE_ERROR) && details.ethernet &&
	    read_router_flag(&details, &flags))
		ndp_send(fd, ND_NEIGHBOR_ADVERT, flags, own, &address_all_nodes, &details);
}

int ndp_solicit(int fd, const struct link *link, const struct address *target)
{
	struct address group = address_solicited_group(target);

	return ndp_send(fd, ND_NEIGHBOR_SOLICIT, 0, target, &group, link);
}

static const uint8_t *find_mac(const uint8_t *options, size_t size)
{
	struct nd_opt_hdr option;

	while (size >= NDP_OPTION_UNIT) {
		size_t length;

		memcpy(&option, options, sizeof(option));
		length = (size_t)option.nd_opt_len * NDP_OPTION_UNIT;
		if (!length || length > size)
			return NULL;
		if (option.nd_opt_type == ND_OPT_TARGET_LINKADDR && length == NDP_OPTION_UNIT)
			return options + sizeof(option);
		options += length;
		size -= length;
	}
	return NULL;
}

bool ndp_read(struct claim *claim, const struct icmp_packet *packet)
{
	struct nd_neighbor_advert header;
	const uint8_t *mac;
	uint32_t flags;

	/* What comes to a link-local address has passed no router. */
	if (packet->size < sizeof(header) || !IN6_IS_ADDR_LINKLOCAL(&packet->destination.in6))
		return false;
	memcpy(&header, packet->message, sizeof(header));
	flags = header.nd_na_flags_reserved;
	mac = find_mac(packet->message + sizeof(header), packet->size - sizeof(header));
	if (header.nd_na_type != ND_NEIGHBOR_ADVERT || header.nd_na_code ||
	    !(flags & ND_NA_FLAG_SOLICITED) || !mac || !mac_is_unicast(mac))
		return false;
	*claim = (struct claim){
		.at = {address_from(AF_INET6, &header.nd_na_target), packet->link},
		.mac = mac,
		.router = flags & ND_NA_FLAG_ROUTER,
		/* A proxy leaves Override clear (RFC 4861, 7.2.8), but not every router does. */
		.ownership =
			(flags & (ND_NA_FLAG_OVERRIDE | ND_NA_FLAG_ROUTER)) == ND_NA_FLAG_OVERRIDE
				? OWNERSHIP_PROVEN
				: OWNERSHIP_PROXIED,
	};
	return true;
}
