// SPDX-License-Identifier: MIT
#include "host/change.h"

#include <libmnl/libmnl.h>
#include <limits.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <string.h>

#include "base/clock.h"
#include "base/index.h"
#include "base/memory.h"

#define LIFETIME_FOREVER UINT32_MAX

/* Files a run of attributes by type. Types from `count` up are skipped. */
static void sort_attributes(const struct nlattr **by_type, size_t count, const void *start,
			    size_t size)
{
	const char *end = (const char *)start + size;

	for (const struct nlattr *attribute = start;
	     mnl_attr_ok(attribute, (int)(end - (const char *)attribute));
	     attribute = mnl_attr_next(attribute))
		if (mnl_attr_get_type(attribute) < count)
			by_type[mnl_attr_get_type(attribute)] = attribute;
}

/* Returns the family header, or NULL if the message is too short to have one. */
static const void *split_message(const struct nlmsghdr *message, size_t header_size,
				 const struct nlattr **by_type, size_t count)
{
	size_t used = NLMSG_SPACE(header_size);

	if (message->nlmsg_len < used)
		return NULL;
	sort_attributes(by_type, count, (const char *)message + used, message->nlmsg_len - used);
	return mnl_nlmsg_get_payload(message);
}

/* Leaves `value` alone unless the attribute is there and has just that size. */
static bool get_value(void *value, size_t size, const struct nlattr *attribute)
{
	if (!attribute || mnl_attr_get_payload_len(attribute) != size)
		return false;
	memcpy(value, mnl_attr_get_payload(attribute), size);
	return true;
}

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

static void get_kind(struct link *link, const struct nlattr *link_info)
{
	const struct nlattr *info[IFLA_INFO_DATA + 1] = {0};
	const struct nlattr *bond[IFLA_BOND_MODE + 1] = {0};

	if (link_info)
		sort_attributes(info, ARRAY_SIZE(info), mnl_attr_get_payload(link_info),
				mnl_attr_get_payload_len(link_info));
	get_text(link->kind, sizeof(link->kind), info[IFLA_INFO_KIND]);
	if (info[IFLA_INFO_DATA] && strcmp(link->kind, "bond") == 0)
		sort_attributes(bond, ARRAY_SIZE(bond), mnl_attr_get_payload(info[IFLA_INFO_DATA]),
				mnl_attr_get_payload_len(info[IFLA_INFO_DATA]));
	get_value(&link->bond_mode, sizeof(link->bond_mode), bond[IFLA_BOND_MODE]);
}

/* For these, IFLA_LINK names the other end and not a link below. */
static bool comes_in_pairs(const char *kind)
{
	return strcmp(kind, "veth") == 0 || strcmp(kind, "netkit") == 0 ||
	       strcmp(kind, "vxcan") == 0;
}

static bool parse_link(struct change *change, const struct nlmsghdr *message)
{
	const struct nlattr *found[IFLA_PROP_LIST + 1] = {0};
	const struct ifinfomsg *header =
		split_message(message, sizeof(*header), found, ARRAY_SIZE(found));
	struct link *link = &change->link;
	bool elsewhere;

	/* A bridge reports on its ports with AF_BRIDGE, and "deletes" one that merely leaves it. */
	if (!header || header->ifi_family != AF_UNSPEC || header->ifi_index <= 0)
		return false;
	/* Wireless events pose as link messages, but carry little more than the name. */
	if (!get_text(link->name, sizeof(link->name), found[IFLA_IFNAME]) ||
	    !get_value(&link->mtu, sizeof(link->mtu), found[IFLA_MTU]))
		return false;
	link->index = header->ifi_index;
	link->up = header->ifi_flags & IFF_UP;
	link->loopback = header->ifi_flags & IFF_LOOPBACK;
	link->ethernet = header->ifi_type == ARPHRD_ETHER || header->ifi_type == ARPHRD_LOOPBACK;
	if (link->ethernet)
		get_value(link->mac, sizeof(link->mac), found[IFLA_ADDRESS]);
	get_value(&link->master, sizeof(link->master), found[IFLA_MASTER]);
	get_kind(link, found[IFLA_LINKINFO]);
	if (found[IFLA_PROP_LIST])
		link->other_names = index_hash(mnl_attr_get_payload(found[IFLA_PROP_LIST]),
					       mnl_attr_get_payload_len(found[IFLA_PROP_LIST]));
	elsewhere = get_value(&change->parent_namespace, sizeof(int), found[IFLA_LINK_NETNSID]);
	if (!comes_in_pairs(link->kind))
		get_value(elsewhere ? &change->foreign_parent : &link->parent, sizeof(int),
			  found[IFLA_LINK]);
	if (link->parent == link->index)
		link->parent = 0;
	if (link->parent < 0 || link->master < 0)
		return false;
	change->went_down = !link->up && header->ifi_change & IFF_UP;
	return true;
}

static bool get_address(struct address *address, int family, const struct nlattr *attribute)
{
	struct in6_addr bytes;

	if (!get_value(&bytes, family == AF_INET ? sizeof(struct in_addr) : sizeof(bytes),
		       attribute))
		return false;
	*address = address_from(family, &bytes);
	return true;
}

static uint64_t get_expiry(const struct nlattr *cache_info, uint64_t now_ms)
{
	struct ifa_cacheinfo times;

	if (!get_value(&times, sizeof(times), cache_info) || times.ifa_valid == LIFETIME_FOREVER)
		return EXPIRES_NEVER;
	return now_ms + times.ifa_valid * MS_PER_SECOND;
}

static bool parse_address(struct change *change, const struct nlmsghdr *message, uint64_t now_ms)
{
	const struct nlattr *found[IFA_CACHEINFO + 1] = {0};
	const struct ifaddrmsg *header =
		split_message(message, sizeof(*header), found, ARRAY_SIZE(found));
	struct host_address *entry = &change->address;
	struct address peer;

	if (!header || (header->ifa_family != AF_INET6 && header->ifa_family != AF_INET) ||
	    header->ifa_index == 0 || header->ifa_index > INT_MAX)
		return false;
	/* Where both are given, IFA_ADDRESS is the peer. */
	if (!get_address(&entry->address, header->ifa_family,
			 found[IFA_LOCAL] ? found[IFA_LOCAL] : found[IFA_ADDRESS]) ||
	    header->ifa_prefixlen > address_size(&entry->address) * CHAR_BIT)
		return false;
	/* IFA_F_MCAUTOJOIN lists a group among the addresses. */
	if (address_is_multicast(&entry->address))
		return false;
	if (!get_address(&peer, header->ifa_family, found[IFA_ADDRESS]))
		peer = entry->address;
	entry->subnet = prefix_around(&peer, header->ifa_prefixlen);
	entry->link = (int)header->ifa_index;
	entry->deprecated = header->ifa_flags & IFA_F_DEPRECATED;
	entry->expires_ms = get_expiry(found[IFA_CACHEINFO], now_ms);
	if (header->ifa_family == AF_INET) {
		change->secondary = header->ifa_flags & IFA_F_SECONDARY;
		get_value(&entry->broadcast, sizeof(entry->broadcast), found[IFA_BROADCAST]);
	} else {
		entry->temporary = header->ifa_flags & IFA_F_TEMPORARY;
		entry->tentative =
			header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_OPTIMISTIC | IFA_F_DADFAILED);
	}
	return true;
}

bool change_parse(struct change *change, const struct nlmsghdr *message, uint64_t now_ms)
{
	memset(change, 0, sizeof(*change));
	switch (message->nlmsg_type) {
	case RTM_NEWLINK:
		change->type = CHANGE_LINK;
		return parse_link(change, message);
	case RTM_DELLINK:
		change->type = CHANGE_LINK_GONE;
		return parse_link(change, message);
	case RTM_NEWADDR:
		change->type = CHANGE_ADDRESS;
		return parse_address(change, message, now_ms);
	case RTM_DELADDR:
		change->type = CHANGE_ADDRESS_GONE;
		return parse_address(change, message, now_ms);
	default:
		return false;
	}
}
