// SPDX-License-Identifier: MIT
#include "querier/arp.h"

#include <errno.h>
#include <netinet/if_ether.h>
#include <netpacket/packet.h>
#include <unistd.h>

#include "host/socket.h"

enum {
	BUFFER_SIZE = 1 << 20,
	RECEIVE_MAX = 256, /* in one go */
};

static struct sockaddr_ll everyone_on(int link)
{
	struct sockaddr_ll address = {.sll_family = AF_PACKET,
				      .sll_protocol = htons(ETH_P_ARP),
				      .sll_ifindex = link,
				      .sll_halen = ETH_ALEN};

	memset(address.sll_addr, UINT8_MAX, ETH_ALEN);
	return address;
}

static struct arphdr header_for(uint16_t operation)
{
	return (struct arphdr){htons(ARPHRD_ETHER), htons(ETH_P_IP), ETH_ALEN,
			       sizeof(struct in_addr), htons(operation)};
}

int arp_open(int link, struct error *error)
{
	struct sockaddr_ll address = everyone_on(link);
	/* It hears nothing until it is bound. */
	int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd >= 0 && !bind(fd, (const void *)&address, sizeof(address))) {
		socket_size_receive_buffer(fd, BUFFER_SIZE);
		return fd;
	}
	(void)fail_errno(error, "cannot open a packet socket for ARP");
	if (fd >= 0)
		close(fd);
	return -1;
}

int arp_ask(int fd, const struct link *link, const struct address *source,
	    const struct address *target)
{
	struct ether_arp request = {.ea_hdr = header_for(ARPOP_REQUEST)};
	struct sockaddr_ll to = everyone_on(link->index);

	memcpy(request.arp_sha, link->mac, sizeof(request.arp_sha));
	memcpy(request.arp_spa, address_bytes(source), sizeof(request.arp_spa));
	memcpy(request.arp_tpa, address_bytes(target), sizeof(request.arp_tpa));
	return sendto(fd, &request, sizeof(request), 0, (const void *)&to, sizeof(to)) < 0 ? errno
											   : 0;
}

bool arp_read(struct claim *claim, const uint8_t own_mac[ETH_ALEN], const uint8_t *bytes,
	      size_t size)
{
	const struct arphdr expected = header_for(ARPOP_REPLY);
	struct ether_arp reply;

	if (size < sizeof(reply))
		return false;
	memcpy(&reply, bytes, sizeof(reply));
	*claim = (struct claim){.address = address_from(AF_INET, reply.arp_spa)};
	memcpy(claim->mac, reply.arp_sha, sizeof(claim->mac));
	return memcmp(&reply.ea_hdr, &expected, sizeof(expected)) == 0 &&
	       mac_equal(reply.arp_tha, own_mac) && mac_is_unicast(claim->mac);
}

void arp_receive(int fd, const struct inventory *inventory, arp_handler *handler, void *context)
{
	for (int count = 0; fd >= 0 && count < RECEIVE_MAX; count++) {
		uint8_t bytes[sizeof(struct ether_arp)];
		struct sockaddr_ll from = {0};
		socklen_t from_size = sizeof(from);
		const struct link *link;
		struct claim claim;
		ssize_t size = recvfrom(fd, bytes, sizeof(bytes), 0, (void *)&from, &from_size);

		if (size < 0)
			break;
		link = inventory_link(inventory, from.sll_ifindex);
		/* The frames of a VLAN that this host is not in come as another host's. */
		if (!link || from.sll_pkttype == PACKET_OTHERHOST ||
		    !arp_read(&claim, link->mac, bytes, (size_t)size))
			continue;
		claim.link = link->index;
		handler(&claim, context);
	}
}
