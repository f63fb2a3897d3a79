// SPDX-License-Identifier: MIT
#include "querier/discovery.h"

#include <errno.h>
#include <limits.h>
#include <netinet/icmp6.h>
#include <stdio.h>
#include <string.h>

#include "host/link.h"
#include "host/socket.h"
#include "querier/transport.h"

enum {
	NEIGHBOR_DISCOVERY_HOP_LIMIT = 255,
	OPTION_UNIT = 8,
};

/* A solicitation has the same form, with no flags. */
struct discovery_message {
	struct nd_neighbor_advert header;
	struct nd_opt_hdr option;
	uint8_t mac[ETH_ALEN];
};

static int send_message(int fd, uint8_t type, uint32_t flags, const struct address *target,
			const struct address *group, const struct link *link)
{
	bool advert = type == ND_NEIGHBOR_ADVERT;
	struct discovery_message message = {
		.header.nd_na_target = target->in6,
		.option.nd_opt_type = advert ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR,
		.option.nd_opt_len = (sizeof(message.option) + sizeof(message.mac)) / OPTION_UNIT,
	};

	message.header.nd_na_type = type;
	message.header.nd_na_flags_reserved = flags;
	memcpy(message.mac, link->mac, sizeof(message.mac));
	if (socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, NEIGHBOR_DISCOVERY_HOP_LIMIT))
		return errno;
	return transport_send(fd, &(struct address){0}, &(struct endpoint){*group, link->index},
			      (const uint8_t *)&message, sizeof(message));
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

void discovery_advertise(int fd, const struct address *own, int link)
{
	struct link details;
	uint32_t flags;

	if (!link_by_index(&details, link, IGNORE_ERROR) && details.ethernet &&
	    read_router_flag(&details, &flags))
		send_message(fd, ND_NEIGHBOR_ADVERT, flags, own, &address_all_nodes, &details);
}

int discovery_solicit(int fd, const struct address *target, const struct link *link)
{
	struct address group = address_solicited_group(target);

	return send_message(fd, ND_NEIGHBOR_SOLICIT, 0, target, &group, link);
}

static const uint8_t *find_mac(const uint8_t *options, size_t size)
{
	struct nd_opt_hdr option;

	while (size >= OPTION_UNIT) {
		size_t length;

		memcpy(&option, options, sizeof(option));
		length = (size_t)option.nd_opt_len * OPTION_UNIT;
		if (!length || length > size)
			return NULL;
		if (option.nd_opt_type == ND_OPT_TARGET_LINKADDR && length == OPTION_UNIT)
			return options + sizeof(option);
		options += length;
		size -= length;
	}
	return NULL;
}

bool discovery_read(struct claim *claim, const struct icmp_packet *packet)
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
		.address = address_from(AF_INET6, &header.nd_na_target),
		.link = packet->link,
		.router = flags & ND_NA_FLAG_ROUTER,
		/* A proxy leaves Override clear (section 7.2.8), but not every router does. */
		.holding =
			(flags & (ND_NA_FLAG_OVERRIDE | ND_NA_FLAG_ROUTER)) == ND_NA_FLAG_OVERRIDE
				? HOLDING_OWN
				: HOLDING_RELAYED,
	};
	memcpy(claim->mac, mac, sizeof(claim->mac));
	return true;
}
