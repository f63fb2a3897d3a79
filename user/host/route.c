// SPDX-License-Identifier: MIT
/* These run for each query, so their sockets stay open, in the namespace of the first call. */
#include "host/route.h"

#include <linux/in6.h>
#include <sys/socket.h>
#include <unistd.h>

#include "host/netlink.h"
#include "host/socket.h"

enum {
	/* Any port would do: nothing is sent. */
	DISCARD_PORT = 9,
	DEFAULT_NEIGHBOUR_LIMIT = 1024,
};

static void put_address(union netlink_request *request, uint16_t type,
			const struct address *address)
{
	mnl_attr_put(&request->header, type, address_size(address), address_bytes(address));
}

/* The route, if it is of that type. `way` is RTA_IIF or RTA_OIF, and `source` may be NULL. */
static const struct nlmsghdr *find_route(const struct address *source,
					 const struct address *destination, uint16_t way, int link,
					 uint8_t type)
{
	union netlink_request request;
	struct rtmsg *header = netlink_begin(&request, RTM_GETROUTE, 0, sizeof(*header));
	const struct nlmsghdr *answer = NULL;
	const struct rtmsg *route;

	header->rtm_family = (uint8_t)destination->family;
	put_address(&request, RTA_DST, destination);
	if (source)
		put_address(&request, RTA_SRC, source);
	mnl_attr_put_u32(&request.header, way, (uint32_t)link);
	netlink_ask_shared(&request, netlink_keep, &answer);
	route = netlink_header(answer, sizeof(*route));
	return route && answer->nlmsg_type == RTM_NEWROUTE && route->rtm_type == type ? answer
										      : NULL;
}

bool route_is_anycast(const struct address *destination, int link)
{
	return destination->family == AF_INET6 &&
	       find_route(NULL, destination, RTA_IIF, link, RTN_ANYCAST);
}

static bool read_route(const struct nlmsghdr *route, uint16_t type, void *value, size_t size)
{
	return netlink_value(value, size, netlink_attribute(route, sizeof(struct rtmsg), type));
}

enum hop_state route_next_hop(const struct address *source, const struct address *destination,
			      int link, struct address *hop)
{
	const struct nlmsghdr *route = find_route(source, destination, RTA_OIF, link, RTN_UNICAST);
	struct {
		uint16_t family;
		uint8_t bytes[sizeof(struct in6_addr)];
	} via;
	int egress = 0;

	*hop = *destination;
	read_route(route, RTA_OIF, &egress, sizeof(egress));
	/* Given a source, IPv6 only prefers the link, whereas our sockets are bound to it. */
	if (route && source && egress != link)
		route = find_route(NULL, destination, RTA_OIF, link, RTN_UNICAST);
	if (!route)
		return HOP_RESOLVED;
	if (read_route(route, RTA_GATEWAY, via.bytes, address_size(destination)))
		*hop = address_from(destination->family, via.bytes);
	else if (read_route(route, RTA_VIA, &via, sizeof(via)))
		*hop = address_from(AF_INET6, via.bytes);
	return route_hop_state(hop, link);
}

enum hop_state route_hop_state(const struct address *hop, int link)
{
	union netlink_request request;
	struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, 0, sizeof(*header));
	const struct nlmsghdr *answer = NULL;
	const struct ndmsg *entry;

	header->ndm_family = (uint8_t)hop->family;
	header->ndm_ifindex = link;
	put_address(&request, NDA_DST, hop);
	netlink_ask_shared(&request, netlink_keep, &answer);
	entry = netlink_header(answer, sizeof(*entry));
	if (!entry || entry->ndm_state == NUD_NONE || entry->ndm_state & NUD_FAILED)
		return HOP_UNKNOWN;
	return entry->ndm_state & NUD_INCOMPLETE ? HOP_PENDING : HOP_RESOLVED;
}

static void keep_limit(const struct nlmsghdr *message, void *limit)
{
	netlink_value(limit, sizeof(uint32_t),
		      netlink_attribute(message, sizeof(struct ndtmsg), NDTA_THRESH3));
}

uint32_t route_neighbour_limit(int family)
{
	union netlink_request request;
	struct ndtmsg *header =
		netlink_begin(&request, RTM_GETNEIGHTBL, NLM_F_DUMP, sizeof(*header));
	uint32_t limit = DEFAULT_NEIGHBOUR_LIMIT;

	header->ndtm_family = (uint8_t)family;
	netlink_ask_shared(&request, keep_limit, &limit);
	return limit;
}

int route_probe_socket(void)
{
	static int fd = -1;

	if (fd < 0) {
		fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
		if (fd >= 0)
			socket_set_int(fd, IPPROTO_IPV6, IPV6_ADDR_PREFERENCES,
				       IPV6_PREFER_SRC_PUBLIC);
	}
	return fd;
}

static bool ask_kernel(const struct address *peer, int link, struct address *source)
{
	const union socket_address remote = socket_address(peer, link, DISCARD_PORT);
	const struct in6_pktinfo egress = {.ipi6_ifindex = (unsigned int)link};
	const struct sockaddr unconnected = {.sa_family = AF_UNSPEC};
	struct sockaddr_in6 local = {0};
	socklen_t size = sizeof(local);
	int fd = route_probe_socket();
	bool found;

	if (fd < 0)
		return false;
	found = setsockopt(fd, IPPROTO_IPV6, IPV6_PKTINFO, &egress, sizeof(egress)) == 0 &&
		connect(fd, &remote.any, sizeof(remote)) == 0 &&
		getsockname(fd, (void *)&local, &size) == 0;
	*source = address_from(AF_INET6, &local.sin6_addr);
	/* Disconnecting forgets the source, which would otherwise stick, and gives up the port. */
	return connect(fd, &unconnected, sizeof(unconnected)) == 0 && found;
}

static bool may_be_source(const struct node *node, const struct address *address)
{
	const struct host_address *entry = node_find(node, address);

	return entry && entry->address.family == AF_INET6 && !entry->temporary;
}

/* The first rules of RFC 6724: the right scope, and then not deprecated. Never 0. */
static int rank(const struct host_address *entry, const struct address *peer)
{
	bool same_scope = address_is_link_local(&entry->address) == address_is_link_local(peer);

	return 1 + 2 * same_scope + !entry->deprecated;
}

static bool choose_on_link(const struct node *node, const struct address *peer,
			   struct address *source)
{
	size_t count;
	const struct host_address *entries =
		inventory_addresses(node->inventory, node->link, &count);
	int best = 0;

	for (size_t i = 0; i < count; i++) {
		if (rank(&entries[i], peer) > best && may_be_source(node, &entries[i].address)) {
			best = rank(&entries[i], peer);
			*source = entries[i].address;
		}
	}
	return best > 0;
}

bool route_choose_source(const struct node *node, const struct address *peer,
			 struct address *source)
{
	/* To the kernel "public" is only a preference, and it may know more than the inventory. */
	if (ask_kernel(peer, node->link->index, source) && may_be_source(node, source))
		return true;
	return choose_on_link(node, peer, source);
}

bool route_find_source(const struct address *destination, int zone, struct address *source)
{
	union socket_address address = socket_address(destination, zone, DISCARD_PORT);
	int fd = socket(destination->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	socklen_t size = sizeof(address);
	bool found;

	if (fd < 0)
		return false;
	found = !connect(fd, &address.any, size) && !getsockname(fd, &address.any, &size);
	close(fd);
	if (found)
		*source = socket_address_host(&address);
	return found;
}
