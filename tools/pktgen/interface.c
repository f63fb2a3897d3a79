// SPDX-License-Identifier: MIT
#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netpacket/packet.h>
#include <string.h>

#include "host/link.h"
#include "plan.h"

static int use_link(struct plan *plan, const struct ifaddrs *entry, struct error *error)
{
	const struct sockaddr_ll *link = (const void *)entry->ifa_addr;

	if (!link || link->sll_hatype != ARPHRD_ETHER)
		return fail(error, "%s is not an Ethernet interface", plan->interface);
	if (!plan->pcap && !(entry->ifa_flags & IFF_RUNNING))
		return fail(error, "%s is down or has no carrier", plan->interface);
	if (!plan->source.has_mac)
		memcpy(&plan->source.mac, link->sll_addr, ETH_ALEN);
	return 0;
}

static void use_address(struct plan *plan, const struct sockaddr_in6 *own)
{
	struct address address = address_from(AF_INET6, &own->sin6_addr);

	if (!plan->source.address.family &&
	    address_is_link_local(&address) == address_is_link_local(&plan->target.address))
		plan->source.address = address;
}

static int use_entries(struct plan *plan, const struct ifaddrs *entry, struct error *error)
{
	for (; entry; entry = entry->ifa_next) {
		/* A link without a hardware address has no address entry at all. */
		int family = entry->ifa_addr ? entry->ifa_addr->sa_family : AF_PACKET;

		if (strcmp(entry->ifa_name, plan->interface) != 0)
			continue;
		if (family == AF_PACKET && use_link(plan, entry, error))
			return -1;
		if (family == AF_INET6)
			use_address(plan, (const void *)entry->ifa_addr);
	}
	if (!plan->source.address.family)
		return fail(error, "%s has no IPv6 address of the target's scope; give --source",
			    plan->interface);
	return 0;
}

int plan_use_interface(struct plan *plan, struct error *error)
{
	static struct link link;
	struct ifaddrs *entries;
	int result;

	if (link_by_name(&link, plan->interface, error))
		return errno == ENODEV
			       ? fail(error, "there is no interface %s; `ip link` lists them",
				      plan->interface)
			       : -1;
	/* pktgen and the list below know a link only by its main name. */
	plan->interface = link.name;
	if (getifaddrs(&entries))
		return fail_errno(error, "cannot list the interfaces");
	result = use_entries(plan, entries, error);
	freeifaddrs(entries);
	return result;
}
