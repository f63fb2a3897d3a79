/* SPDX-License-Identifier: MIT */
/* What the host looked like at one moment: its links and their addresses. Never changed. */
#pragma once

#include <net/if.h>

#include "base/index.h"
#include "wire/address.h"

#define EXPIRES_NEVER UINT64_MAX

enum {
	LINK_KIND_SIZE = 16,
	LINK_IPV6_MTU_MIN = 1280,
	LINK_STACK_DEPTH_MAX = 8, /* the kernel's limit on nested devices */
};

/* What keeps a query from being turned into its reply, and sent back out of the same link. */
enum link_hindrance {
	HINDRANCE_NONE,
	HINDRANCE_UNKNOWN_KIND, /* it has no Ethernet header, and nobody has tried its kind */
	HINDRANCE_FALSE_TYPE,   /* a tun or tap that poses as another type, through TUNSETLINK */
	HINDRANCE_NO_HOOK,      /* a VRF or an l3s ipvlan, which gets its packets within IP */
	HINDRANCE_KEPT_TAG,     /* a VLAN that leaves its tag in the frame, with reorder_hdr off */
	HINDRANCE_TAKEN_OVER,   /* a link on it has `shares_frames` */
	/* The rest are about sending, so a bridge, a bond or a link on top of it inherits them. */
	HINDRANCE_INHERITED,
	HINDRANCE_NO_REMOTE,    /* a tunnel that has no one unicast address as its other end */
	HINDRANCE_NO_LEARNING,  /* a VXLAN that may know no way back to a query's MAC */
	HINDRANCE_ISATAP,       /* a sit that goes by the next hop, even if it has a remote */
	HINDRANCE_EXTERNAL,     /* a tunnel that takes its other end from each packet's metadata */
	HINDRANCE_GROUP_POLICY, /* a VXLAN that sends the mark, which XDP can't clear */
	HINDRANCE_COUNT,
};

struct link {
	int index;
	int master; /* the bridge, bond or VRF that it is a port of, or 0 */
	int parent; /* the link that it is stacked on in this namespace, or 0. Not a veth's peer */
	uint32_t mtu;
	uint32_t altnames_hash; /* shows a change of its alternative names; 0 if it has none */
	bool up;                /* administratively */
	bool loopback;
	bool ethernet;      /* frames start with an Ethernet header; true of lo too */
	bool shares_frames; /* it takes frames that look like its parent's own */
	uint8_t bond_mode;  /* BOND_MODE_*, if it is a bond */
	uint8_t hindrance;  /* enum link_hindrance; an inventory adds what other links cause */
	uint8_t mac[ETH_ALEN];
	char name[IF_NAMESIZE];
	char kind[LINK_KIND_SIZE]; /* "veth", "vlan", "bond"...; empty for hardware and lo */
};

/* With a smaller MTU the kernel takes IPv6 off a link altogether. */
static inline bool link_fits_ipv6(const struct link *link)
{
	return link->mtu >= LINK_IPV6_MTU_MIN;
}

struct host_address {
	struct address address;   /* the local end */
	struct prefix subnet;     /* what it puts on the link: the peer's, if it has a peer */
	struct in_addr broadcast; /* IPv4 only; zero if none was given */
	int link;
	bool tentative; /* also optimistic, or failed duplicate detection */
	bool temporary; /* an IPv6 privacy address */
	bool deprecated;
	uint64_t expires_ms; /* the end of its valid lifetime by clock_ms(), or EXPIRES_NEVER */
};

struct inventory {
	struct link *links;
	size_t link_count;
	struct host_address *addresses;
	size_t address_count;
	size_t *first_address; /* for each link, and one past the last */
	struct index by_address;
};

/*
 * Takes over two arrays from allocate(), both sorted by link index. Within a link, addresses are
 * listed in the order given. Those that no reply may hold are dropped here: tentative ones,
 * groups added with "autojoin", and those whose link is down or unknown.
 */
void inventory_init(struct inventory *inventory, struct link *links, size_t link_count,
		    struct host_address *addresses, size_t address_count);
void inventory_free(struct inventory *inventory);

const struct link *inventory_link(const struct inventory *inventory, int index);

bool link_is_vrf(const struct link *link);

/* Of a bridge, a bond or any other master but a VRF. */
bool inventory_is_port(const struct inventory *inventory, const struct link *link);

/* Whether `upper` stands on `lower`, directly or through other links. */
bool inventory_is_stacked_on(const struct inventory *inventory, const struct link *upper,
			     const struct link *lower);

/* The link at the bottom of those that it stands on, or else itself. */
const struct link *inventory_lowest(const struct inventory *inventory, const struct link *link);

/* Whether it is a veth, netkit or tap, a switch that has one or is yet to get ports, or on top. */
bool inventory_may_lead_to_guests(const struct inventory *inventory, const struct link *link);

/* The addresses of one of the inventory's links. */
const struct host_address *inventory_addresses(const struct inventory *inventory,
					       const struct link *link, size_t *count);

/* Such an address counts only on its own link. */
static inline bool is_link_scoped(const struct address *address)
{
	return address_is_link_local(address) || address_is_loopback(address);
}

/*
 * The entry that an address means to someone on link `from`, or NULL. Where links share an address,
 * `from` comes first. With a `from` of 0, it is as seen from any link that does not have it.
 */
const struct host_address *inventory_find(const struct inventory *inventory,
					  const struct address *address, int from);

/*
 * `hidden` has a flag for each of the inventory's links, or is NULL. The addresses of a flagged
 * link count only on that link, too.
 */
bool inventory_hides(const struct inventory *inventory, const bool *hidden, int link, int from);
const struct host_address *inventory_find_visible(const struct inventory *inventory,
						  const bool *hidden, const struct address *address,
						  int from);

/* An address of this link whose subnet holds `address`, or NULL. */
const struct host_address *inventory_find_subnet(const struct inventory *inventory,
						 const struct link *link,
						 const struct address *address);

/* Whether the link has an address of this family; for IPv6, a link-local one. */
bool inventory_has_family(const struct inventory *inventory, const struct link *link, int family);
