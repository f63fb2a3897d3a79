// SPDX-License-Identifier: MIT
#include "host/change.h"

#include <limits.h>
#include <linux/if_tun.h>
#include <linux/if_tunnel.h>
#include <linux/if_vlan.h>
#include <net/if_arp.h>
#include <string.h>

#include "base/clock.h"
#include "base/index.h"
#include "base/memory.h"

#define LIFETIME_FOREVER UINT32_MAX

/*
 * With a fixed remote, these send a packet that has no route. Without, they need the route's next
 * hop, and gre and ip6gre expect an outer header as well.
 */
static const struct tunnel_kind {
	const char *name;
	int family;        /* of the outer packets */
	uint16_t remote;   /* an attribute... */
	uint16_t external; /* ...and another */
} tunnel_kinds[] = {
	{"erspan", AF_INET, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"gre", AF_INET, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"gretap", AF_INET, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"ip6erspan", AF_INET6, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"ip6gre", AF_INET6, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
	{"ip6gretap", AF_INET6, IFLA_GRE_REMOTE, IFLA_GRE_COLLECT_METADATA},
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

static uint8_t get_byte(const struct nlattr *data, uint16_t type)
{
	uint8_t value = 0;

	netlink_value(&value, sizeof(value), netlink_nested(data, type));
	return value;
}

/* The stack's reply goes to its next hop's MAC, which may be all that the VXLAN knows. */
static enum link_hindrance check_vxlan(const struct nlattr *data)
{
	if (get_byte(data, IFLA_VXLAN_COLLECT_METADATA))
		return HINDRANCE_EXTERNAL;
	if (netlink_nested(data, IFLA_VXLAN_GBP))
		return HINDRANCE_GROUP_POLICY;
	if (get_byte(data, IFLA_VXLAN_LEARNING) || netlink_nested(data, IFLA_VXLAN_GROUP) ||
	    netlink_nested(data, IFLA_VXLAN_GROUP6))
		return HINDRANCE_NONE;
	return HINDRANCE_NO_LEARNING;
}

static bool is_kind(const struct link *link, const char *kind)
{
	return strcmp(link->kind, kind) == 0;
}

static enum link_hindrance check_ethernet(const struct link *link, const struct nlattr *data)
{
	struct ifla_vlan_flags vlan = {0}; /* the kernel leaves them out if none is set */
	uint16_t mode = IPVLAN_MODE_L2;

	if (is_kind(link, "vxlan"))
		return check_vxlan(data);
	if (is_kind(link, "geneve") && netlink_nested(data, IFLA_GENEVE_COLLECT_METADATA))
		return HINDRANCE_EXTERNAL;
	if (is_kind(link, "ipvlan") || is_kind(link, "ipvtap"))
		netlink_value(&mode, sizeof(mode), netlink_nested(data, IFLA_IPVLAN_MODE));
	if (mode == IPVLAN_MODE_L3S || link_is_vrf(link))
		return HINDRANCE_NO_HOOK;
	if (!is_kind(link, "vlan"))
		return HINDRANCE_NONE;
	netlink_value(&vlan, sizeof(vlan), netlink_nested(data, IFLA_VLAN_FLAGS));
	return vlan.flags & VLAN_FLAG_REORDER_HDR ? HINDRANCE_NONE : HINDRANCE_KEPT_TAG;
}

static enum link_hindrance find_hindrance(const struct link *link, uint16_t type,
					  const struct nlattr *data)
{
	if (is_kind(link, "tun")) {
		uint8_t mode = IFF_TAP;

		netlink_value(&mode, sizeof(mode), netlink_nested(data, IFLA_TUN_TYPE));
		return type == (mode == IFF_TUN ? ARPHRD_NONE : ARPHRD_ETHER)
			       ? HINDRANCE_NONE
			       : HINDRANCE_FALSE_TYPE;
	}
	for (size_t i = 0; i < ARRAY_SIZE(tunnel_kinds); i++)
		if (is_kind(link, tunnel_kinds[i].name))
			return check_tunnel(&tunnel_kinds[i], data);
	if (link->ethernet)
		return check_ethernet(link, data);
	/* WireGuard finds the peer by the packet's destination alone. */
	return is_kind(link, "wireguard") ? HINDRANCE_NONE : HINDRANCE_UNKNOWN_KIND;
}

/* Both have their parent's MAC. MACsec gets plain frames if it is offloaded, or not strict. */
static bool shares_frames(const struct link *link, const struct nlattr *data)
{
	uint32_t mode = 0;

	if (is_kind(link, "macvlan") || is_kind(link, "macvtap"))
		netlink_value(&mode, sizeof(mode), netlink_nested(data, IFLA_MACVLAN_MODE));
	return mode == MACVLAN_MODE_PASSTHRU || is_kind(link, "macsec");
}

static void get_kind(struct link *link, uint16_t type, const struct nlattr *info)
{
	const struct nlattr *data = netlink_nested(info, IFLA_INFO_DATA);

	get_text(link->kind, sizeof(link->kind), netlink_nested(info, IFLA_INFO_KIND));
	if (is_kind(link, "bond"))
		netlink_value(&link->bond_mode, sizeof(link->bond_mode),
			      netlink_nested(data, IFLA_BOND_MODE));
	link->hindrance = find_hindrance(link, type, data);
	link->shares_frames = shares_frames(link, data);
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

void change_visit_altnames(const struct nlmsghdr *message,
			   void (*visit)(const char *name, void *context), void *context)
{
	const struct nlattr *list = link_attribute(message, IFLA_PROP_LIST), *name;

	if (!list)
		return;
	mnl_attr_for_each_nested (name, list)
		if (mnl_attr_get_type(name) == IFLA_ALT_IFNAME &&
		    mnl_attr_validate(name, MNL_TYPE_NUL_STRING) == 0)
			visit(mnl_attr_get_str(name), context);
}
