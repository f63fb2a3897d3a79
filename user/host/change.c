// SPDX-License-Identifier: MIT
#include "host/change.h"

#include <limits.h>
#include <linux/if_tun.h>
#include <linux/if_tunnel.h>
#include <net/if_arp.h>
#include <string.h>

#include "base/clock.h"
#include "base/index.h"
#include "base/memory.h"

#define LIFETIME_FOREVER UINT32_MAX

/*
 * With a fixed remote, these show the tc hook a bare IP packet, and send one that has no route.
 * Without, they need the route's next hop, and gre and ip6gre expect an outer header as well.
 */
static const struct tunnel_kind {
	const char *name;
	int family;        /* of the outer packets */
	uint16_t remote;   /* an attribute... */
	uint16_t external; /* ...and another */
} tunnel_kinds[] = {
	{"gre", AF_INET, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"ip6gre", AF_INET6, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"ip6tnl", AF_INET6, IFLA_IPTUN_REMOTE, IFLA_IPTUN_COLLECT_METADATA},
	{"ipip", AF_INET, IFLA_IPTUN_REMOTE, IFLA_IPTUN_COLLECT_METADATA},
	{"sit", AF_INET, IFLA_IPTUN_REMOTE, IFLA_IPTUN_COLLECT_METADATA},
};

/* `text` starts zeroed. What does not fit is cut. */
static bool get_text(char *text, size_t size, const struct nlattr *attribute)
{
	const char *payload;
	size_t length;

	if (!attribute)
		return false;
	payload = mnl_attr_get_payload(attribute);
	length = strnlen(payload, mnl_attr_get_payload_len(attribute));
	memcpy(text, payload, length < size ? length : size - 1);
	return length > 0;
}

static bool get_address(struct address *address, int family, const struct nlattr *attribute)
{
	struct in6_addr bytes;

	if (!netlink_value(&bytes, family == AF_INET ? sizeof(struct in_addr) : sizeof(bytes),
			   attribute))
		return false;
	*address = address_from(family, &bytes);
	return true;
}

static enum link_hindrance check_tunnel(const struct tunnel_kind *kind, const struct nlattr *data)
{
	struct address remote;
	uint16_t flags = 0;

	if (netlink_nested(data, kind->external))
		return HINDRANCE_EXTERNAL;
	/* Unlike the flags of GRE, these are in host order. */
	if (strcmp(kind->name, "sit") == 0)
		netlink_value(&flags, sizeof(flags), netlink_nested(data, IFLA_IPTUN_FLAGS));
	if (flags & SIT_ISATAP)
		return HINDRANCE_ISATAP;
	if (!get_address(&remote, kind->family, netlink_nested(data, kind->remote)) ||
	    address_is_unspecified(&remote) || address_is_multicast(&remote))
		return HINDRANCE_NO_REMOTE;
	return HINDRANCE_NONE;
}

static enum link_hindrance find_hindrance(const struct link *link, uint16_t type,
					  const struct nlattr *data)
{
	if (strcmp(link->kind, "tun") == 0) {
		uint8_t mode = IFF_TAP;

		netlink_value(&mode, sizeof(mode), netlink_nested(data, IFLA_TUN_TYPE));
		return type == (mode == IFF_TUN ? ARPHRD_NONE : ARPHRD_ETHER)
			       ? HINDRANCE_NONE
			       : HINDRANCE_FALSE_TYPE;
	}
	/* WireGuard finds the peer by the packet's destination alone. */
	if (link->ethernet || strcmp(link->kind, "wireguard") == 0)
		return HINDRANCE_NONE;
	for (size_t i = 0; i < ARRAY_SIZE(tunnel_kinds); i++)
		if (strcmp(link->kind, tunnel_kinds[i].name) == 0)
			return check_tunnel(&tunnel_kinds[i], data);
	return HINDRANCE_UNKNOWN_KIND;
}

static void get_kind(struct link *link, uint16_t type, const struct nlattr *info)
{
	const struct nlattr *data = netlink_nested(info, IFLA_INFO_DATA);

	get_text(link->kind, sizeof(link->kind), netlink_nested(info, IFLA_INFO_KIND));
	if (strcmp(link->kind, "bond") == 0)
		netlink_value(&link->bond_mode, sizeof(link->bond_mode),
			      netlink_nested(data, IFLA_BOND_MODE));
	link->hindrance = find_hindrance(link, type, data);
}

/* For these, IFLA_LINK names the other end and not a link below. */
static bool comes_in_pairs(const char *kind)
{
	return strcmp(kind, "veth") == 0 || strcmp(kind, "netkit") == 0 ||
	       strcmp(kind, "vxcan") == 0;
}

static bool parse_link(struct change *change, const struct nlmsghdr *message)
{
	const struct ifinfomsg *header = netlink_header(message, sizeof(*header));
	const struct nlattr *altnames = link_attribute(message, IFLA_PROP_LIST);
	struct link *link = &change->link;
	bool elsewhere;

	/* A bridge reports on its ports with AF_BRIDGE, and "deletes" one that merely leaves it. */
	if (!header || header->ifi_family != AF_UNSPEC || header->ifi_index <= 0)
		return false;
	/* Wireless events pose as link messages, but carry little more than the name. */
	if (!get_text(link->name, sizeof(link->name), link_attribute(message, IFLA_IFNAME)) ||
	    !netlink_value(&link->mtu, sizeof(link->mtu), link_attribute(message, IFLA_MTU)))
		return false;
	link->index = header->ifi_index;
	link->up = header->ifi_flags & IFF_UP;
	link->loopback = header->ifi_flags & IFF_LOOPBACK;
	link->ethernet = header->ifi_type == ARPHRD_ETHER || header->ifi_type == ARPHRD_LOOPBACK;
	if (link->ethernet)
		netlink_value(link->mac, sizeof(link->mac), link_attribute(message, IFLA_ADDRESS));
	netlink_value(&link->master, sizeof(link->master), link_attribute(message, IFLA_MASTER));
	get_kind(link, header->ifi_type, link_attribute(message, IFLA_LINKINFO));
	if (altnames)
		link->altnames_hash = index_hash(mnl_attr_get_payload(altnames),
						 mnl_attr_get_payload_len(altnames));
	elsewhere = netlink_value(&change->parent_namespace, sizeof(int),
				  link_attribute(message, IFLA_LINK_NETNSID));
	if (!comes_in_pairs(link->kind))
		netlink_value(elsewhere ? &change->foreign_parent : &link->parent, sizeof(int),
			      link_attribute(message, IFLA_LINK));
	if (link->parent == link->index)
		link->parent = 0;
	if (link->parent < 0 || link->master < 0)
		return false;
	change->went_down = !link->up && header->ifi_change & IFF_UP;
	return true;
}

static uint64_t get_expiry(const struct nlattr *cache_info, uint64_t now_ms)
{
	struct ifa_cacheinfo times;

	if (!netlink_value(&times, sizeof(times), cache_info) ||
	    times.ifa_valid == LIFETIME_FOREVER)
		return EXPIRES_NEVER;
	return now_ms + times.ifa_valid * MS_PER_SECOND;
}

static bool parse_address(struct change *change, const struct nlmsghdr *message, uint64_t now_ms)
{
	const struct ifaddrmsg *header = netlink_header(message, sizeof(*header));
	const struct nlattr *local = netlink_attribute(message, sizeof(*header), IFA_LOCAL);
	const struct nlattr *remote = netlink_attribute(message, sizeof(*header), IFA_ADDRESS);
	struct host_address *entry = &change->address;
	struct address peer;

	if (!header || (header->ifa_family != AF_INET6 && header->ifa_family != AF_INET) ||
	    header->ifa_index == 0 || header->ifa_index > INT_MAX)
		return false;
	/* Where both are given, IFA_ADDRESS is the peer. */
	if (!get_address(&entry->address, header->ifa_family, local ? local : remote) ||
	    header->ifa_prefixlen > address_size(&entry->address) * CHAR_BIT)
		return false;
	/* IFA_F_MCAUTOJOIN lists a group among the addresses. */
	if (address_is_multicast(&entry->address))
		return false;
	if (!get_address(&peer, header->ifa_family, remote))
		peer = entry->address;
	entry->subnet = prefix_around(&peer, header->ifa_prefixlen);
	entry->link = (int)header->ifa_index;
	entry->deprecated = header->ifa_flags & IFA_F_DEPRECATED;
	entry->expires_ms =
		get_expiry(netlink_attribute(message, sizeof(*header), IFA_CACHEINFO), now_ms);
	if (header->ifa_family == AF_INET) {
		change->secondary = header->ifa_flags & IFA_F_SECONDARY;
		netlink_value(&entry->broadcast, sizeof(entry->broadcast),
			      netlink_attribute(message, sizeof(*header), IFA_BROADCAST));
	} else {
		entry->temporary = header->ifa_flags & IFA_F_TEMPORARY;
		entry->tentative =
			header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_OPTIMISTIC | IFA_F_DADFAILED);
	}
	return true;
}

bool change_parse(struct change *change, const struct nlmsghdr *message, uint64_t now_ms)
{
	uint16_t type = message->nlmsg_type;

	memset(change, 0, sizeof(*change));
	if (type == RTM_NEWLINK || type == RTM_DELLINK) {
		change->type = type == RTM_NEWLINK ? CHANGE_LINK : CHANGE_LINK_GONE;
		return parse_link(change, message);
	}
	change->type = type == RTM_NEWADDR ? CHANGE_ADDRESS : CHANGE_ADDRESS_GONE;
	return (type == RTM_NEWADDR || type == RTM_DELADDR) &&
	       parse_address(change, message, now_ms);
}
