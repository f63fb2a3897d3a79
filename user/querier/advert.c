// SPDX-License-Identifier: MIT
#include "querier/advert.h"

#include <limits.h>
#include <netinet/icmp6.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "host/link.h"
#include "host/socket_options.h"
#include "querier/transport.h"

enum {
	NEIGHBOR_DISCOVERY_HOP_LIMIT = 255,
	OPTION_UNIT = 8,
};

struct advert {
	struct nd_neighbor_advert header;
	struct nd_opt_hdr option;
	uint8_t mac[ETH_ALEN];
};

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

void advert_send(int fd, const struct endpoint *all_nodes)
{
	struct advert advert = {
		.header.nd_na_type = ND_NEIGHBOR_ADVERT,
		.option.nd_opt_type = ND_OPT_TARGET_LINKADDR,
		.option.nd_opt_len = (sizeof(advert.option) + sizeof(advert.mac)) / OPTION_UNIT,
	};
	struct sockaddr_in6 own = {0};
	socklen_t size = sizeof(own);
	struct error ignored;
	struct link link;

	if (link_by_index(&link, all_nodes->link, &ignored) || !link.ethernet ||
	    !read_router_flag(&link, &advert.header.nd_na_flags_reserved) ||
	    getsockname(fd, (struct sockaddr *)&own, &size) ||
	    !IN6_IS_ADDR_LINKLOCAL(&own.sin6_addr) ||
	    socket_set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, NEIGHBOR_DISCOVERY_HOP_LIMIT))
		return;
	advert.header.nd_na_target = own.sin6_addr;
	memcpy(advert.mac, link.mac, sizeof(advert.mac));
	transport_send(fd, &(struct address){0}, all_nodes, (const uint8_t *)&advert,
		       sizeof(advert));
}
