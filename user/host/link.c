// SPDX-License-Identifier: MIT
#include "host/link.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <linux/if.h>
#include <linux/ipv6.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/pattern.h"
#include "host/change.h"
#include "host/nic.h"

#define SYSFS_LINKS "/sys/class/net"

enum {
	ALTERNATIVE_NAME_SIZE = 128,
	SYSFS_LINE_SIZE = 32,
};

/*
 * The kernel's message about a link, by name if there is one and otherwise by index. It is valid
 * until the next use of netlink. NULL, with errno set, on failure.
 */
static const struct nlmsghdr *ask_about(int index, const char *name)
{
	union netlink_request request;
	struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
	const struct nlmsghdr *answer = NULL;

	if (name ? strlen(name) >= ALTERNATIVE_NAME_SIZE : index <= 0) {
		errno = ENODEV;
		return NULL;
	}
	header->ifi_index = index;
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	if (name)
		mnl_attr_put_strz(&request.header,
				  strlen(name) < IF_NAMESIZE ? IFLA_IFNAME : IFLA_ALT_IFNAME, name);
	if (netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, netlink_keep, &answer) < 0)
		return NULL;
	if (!answer)
		errno = EBADMSG;
	return answer;
}

static int get_link(struct link *link, int index, const char *name)
{
	const struct nlmsghdr *message = ask_about(index, name);
	struct change change;

	if (!message)
		return -1;
	if (!change_parse(&change, message, 0) || change.type != CHANGE_LINK) {
		errno = EBADMSG;
		return -1;
	}
	*link = change.link;
	return 0;
}

int link_index(const char *name)
{
	struct link link;

	return get_link(&link, 0, name) ? 0 : link.index;
}

int link_by_name(struct link *link, const char *name, struct error *error)
{
	/* `ip` shows eth0@if2 and eth0:1, of which only eth0 is the name. */
	const char *mark = strpbrk(name, "@:");

	if (get_link(link, 0, name) == 0)
		return 0;
	if (errno != ENODEV)
		return fail_errno(error, "can't look up interface %s", name);
	error_set(error, 0, "%.*s: no such interface; `ip link` lists them", ALTERNATIVE_NAME_SIZE,
		  *name ? name : "''");
	if (mark)
		error_append(error, ", ", "and a name ends before any '%c'", *mark);
	return -1;
}

int link_by_index(struct link *link, int index, struct error *error)
{
	if (get_link(link, index, NULL) == 0)
		return 0;
	if (errno == ENODEV)
		return fail(error, "no interface has index %d", index);
	return fail_errno(error, "can't look up interface %d", index);
}

static bool read_sysfs(const struct link *link, const char *attribute, char *text, int size)
{
	char path[PATH_MAX];
	FILE *file;
	bool found;

	snprintf(path, sizeof(path), SYSFS_LINKS "/%s/%s", link->name, attribute);
	file = fopen(path, "re");
	found = file && fgets(text, size, file);
	if (file)
		fclose(file);
	return found;
}

static bool sysfs_has_index(const struct link *link)
{
	char text[SYSFS_LINE_SIZE];

	return read_sysfs(link, "ifindex", text, sizeof(text)) &&
	       strtol(text, NULL, 10) == link->index;
}

/* Another namespace may well have a link of this name and index, but hardly with this MAC. */
static bool shows_that_sysfs_is_ours(const struct link *link)
{
	char text[SYSFS_LINE_SIZE], mac[MAC_TEXT_SIZE];

	return link->ethernet && !link->loopback && !mac_equal(link->mac, (uint8_t[ETH_ALEN]){0}) &&
	       sysfs_has_index(link) && read_sysfs(link, "address", text, sizeof(text)) &&
	       strncmp(text, mac_format(link->mac, mac), MAC_TEXT_SIZE - 1) == 0;
}

/* For a link with no MAC. A search of all links is too dear to repeat for each of hundreds. */
static bool another_link_shows_that_sysfs_is_ours(void)
{
	static bool searched, found;
	DIR *links = searched ? NULL : opendir(SYSFS_LINKS);
	struct link link;

	searched = true;
	if (!links)
		return found;
	for (const struct dirent *entry; !found && (entry = readdir(links));)
		found = get_link(&link, 0, entry->d_name) == 0 && shows_that_sysfs_is_ours(&link);
	closedir(links);
	return found;
}

/* Netlink has nothing of the kind, but sysfs never gives out an inode number twice. */
uint64_t link_serial(const struct link *link)
{
	char path[PATH_MAX];
	struct stat directory;

	if (link->ethernet ? !shows_that_sysfs_is_ours(link)
			   : !sysfs_has_index(link) || !another_link_shows_that_sysfs_is_ours())
		return 0;
	snprintf(path, sizeof(path), SYSFS_LINKS "/%s", link->name);
	return stat(path, &directory) ? 0 : directory.st_ino;
}

void link_visit_altnames(int index, void (*visit)(const char *name, void *context), void *context)
{
	change_visit_altnames(ask_about(index, NULL), visit, context);
}

int link_read_xdp(int index, struct link_xdp *xdp)
{
	const struct nlmsghdr *message = ask_about(index, NULL);
	const struct nlattr *ids = link_attribute(message, IFLA_XDP);

	*xdp = (struct link_xdp){0};
	netlink_value(&xdp->native, sizeof(xdp->native), netlink_nested(ids, IFLA_XDP_DRV_PROG_ID));
	netlink_value(&xdp->generic, sizeof(xdp->generic),
		      netlink_nested(ids, IFLA_XDP_SKB_PROG_ID));
	return message ? 0 : -1;
}

void link_mark_matches(const struct inventory *inventory, const char *pattern, bool *marks)
{
	const struct link *named = NULL;
	struct link found;

	if (!pattern_has_wildcards(pattern) && get_link(&found, 0, pattern) == 0)
		named = inventory_link(inventory, found.index);
	for (size_t i = 0; i < inventory->link_count; i++)
		marks[i] |= &inventory->links[i] == named ||
			    pattern_matches(pattern, inventory->links[i].name);
}

struct link link_top_master(const struct link *link)
{
	struct link top = *link, next;

	while (top.master && link_by_index(&next, top.master, IGNORE_ERROR) == 0 &&
	       !link_is_vrf(&next))
		top = next;
	return top;
}

int link_check_not_port(const struct link *link, struct error *error)
{
	struct link master;

	if (!link->master)
		return 0;
	if (link_by_index(&master, link->master, error) < 0)
		return fail_within(error, "%s is a port of another interface", link->name);
	if (link_is_vrf(&master))
		return 0;
	return fail(error, "%s is a port of %s; attach %s instead", link->name, master.name,
		    link_top_master(&master).name);
}

int link_set_mtu(const struct link *link, uint32_t mtu, struct error *error)
{
	union netlink_request request;
	struct ifinfomsg *header = netlink_begin(&request, RTM_SETLINK, NLM_F_ACK, sizeof(*header));

	header->ifi_index = link->index;
	mnl_attr_put_u32(&request.header, IFLA_MTU, mtu);
	if (netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, NULL, NULL) < 0)
		return fail_errno(error, "cannot set the MTU of %s to %u", link->name, mtu);
	return 0;
}

const char *link_lacks_fast_path(const struct link *link)
{
	static const char *const reasons[HINDRANCE_COUNT] = {
		[HINDRANCE_UNKNOWN_KIND] =
			"the fast path is not known to work on this kind of link",
		[HINDRANCE_NO_REMOTE] =
			"the tunnel has no fixed unicast remote, so only the stack can address a reply",
		[HINDRANCE_ISATAP] = "the tunnel is ISATAP, so only the stack can address a reply",
		[HINDRANCE_EXTERNAL] =
			"the tunnel is external, so only the stack can address a reply",
		[HINDRANCE_FALSE_TYPE] =
			"its owner has changed the link's type, so its headers are in doubt",
		[HINDRANCE_NO_HOOK] = "the link's packets pass no hook of its own",
		[HINDRANCE_KEPT_TAG] =
			"the VLAN has reorder_hdr off, so its frames keep their tags",
		[HINDRANCE_TAKEN_OVER] =
			"a MACsec device or a passthru macvlan on the link takes frames to its MAC",
		[HINDRANCE_INHERITED] =
			"only the stack can send a reply through a tunnel below the link",
		[HINDRANCE_NO_LEARNING] =
			"the VXLAN does not learn and has no remote, so only the stack can address a reply",
		[HINDRANCE_GROUP_POLICY] =
			"the VXLAN carries a group policy, which a reply must not take from its query",
	};

	return reasons[link->hindrance];
}

bool link_is_bond(const struct link *link)
{
	return strcmp(link->kind, "bond") == 0;
}

const struct link *link_next_nic(const struct inventory *inventory, const struct link *link,
				 const struct link *previous)
{
	if (!link_is_bond(link))
		return previous ? NULL : link;
	for (const struct link *each = previous ? previous + 1 : inventory->links;
	     each < inventory->links + inventory->link_count; each++)
		if (each->master == link->index)
			return each;
	return NULL;
}

bool link_has_vlans(const struct inventory *inventory, const struct link *link)
{
	for (size_t i = 0; i < inventory->link_count; i++) {
		const struct link *upper = &inventory->links[i];

		if (upper->parent && strcmp(upper->kind, "vlan") == 0 &&
		    inventory_is_stacked_on(inventory, upper, link))
			return true;
	}
	return false;
}

/* A virtual link passes on what its peer or the link below did, whatever its own features. */
static bool keeps_tags(const struct link *link)
{
	struct offloads offloads;

	return !link->kind[0] && nic_read_offloads(link, &offloads, IGNORE_ERROR) == 0 &&
	       !(offloads.on & OFFLOADS_UNTAGGING);
}

bool link_may_hide_vlans(const struct inventory *inventory, const struct link *link, bool native,
			 bool foreign_vlans)
{
	if (!foreign_vlans && !link_has_vlans(inventory, link))
		return false;
	/* Generic XDP runs on a bond after the kernel has taken the tag off at the port. */
	if (!native)
		return !keeps_tags(link);
	for (const struct link *nic = NULL; (nic = link_next_nic(inventory, link, nic));)
		if (!keeps_tags(nic))
			return true;
	return false;
}

bool link_loses_xdp_frames(const struct inventory *inventory, const struct link *link)
{
	for (const struct link *port = NULL; (port = link_next_nic(inventory, link, port));) {
		struct nic nic = {0};

		if (strcmp(port->kind, "veth") == 0)
			nic = nic_describe(port);
		if (nic.reports_xdp && !nic.sends_xdp_frames)
			return true;
	}
	return false;
}

static size_t count_addresses(const struct inventory *inventory, const struct link *link,
			      int family, bool with_temporary)
{
	size_t count, found = 0;
	const struct host_address *own = inventory_addresses(inventory, link, &count);

	for (size_t i = 0; i < count; i++)
		found += own[i].address.family == family && (with_temporary || !own[i].temporary);
	return found;
}

static bool ipv6_is_disabled(const struct nlmsghdr *message)
{
	const struct nlattr *ipv6 = netlink_nested(link_attribute(message, IFLA_AF_SPEC), AF_INET6);
	const struct nlattr *sysctls = netlink_nested(ipv6, IFLA_INET6_CONF);

	return sysctls &&
	       mnl_attr_get_payload_len(sysctls) > DEVCONF_DISABLE_IPV6 * sizeof(int32_t) &&
	       ((const int32_t *)mnl_attr_get_payload(sysctls))[DEVCONF_DISABLE_IPV6];
}

static int check_running(const struct link *link, const struct nlmsghdr *message,
			 struct error *cause)
{
	const struct ifinfomsg *header = netlink_header(message, sizeof(*header));

	if (!link->up)
		return fail(cause, "the link is down");
	if (header && !(header->ifi_flags & IFF_LOWER_UP))
		return fail(cause, "the link has no carrier");
	return 0;
}

static int check_ipv6_enabled(const struct link *link, const struct nlmsghdr *message,
			      struct error *cause)
{
	if (!link_fits_ipv6(link))
		return fail(cause, "the link has no IPv6, since its MTU is below %d",
			    LINK_IPV6_MTU_MIN);
	if (ipv6_is_disabled(message))
		return fail(cause, "IPv6 is turned off on the link, by the sysctl disable_ipv6");
	return 0;
}

int link_check_usable(int index, int family, struct error *cause)
{
	const struct nlmsghdr *message;
	struct link link;

	if (get_link(&link, index, NULL))
		return errno == ENODEV ? fail(cause, "the link has gone") : 0;
	message = ask_about(index, NULL);
	if (check_running(&link, message, cause))
		return -1;
	return family == AF_INET6 ? check_ipv6_enabled(&link, message, cause) : 0;
}

bool link_solicits(const struct link *link)
{
	const struct ifinfomsg *header =
		netlink_header(ask_about(link->index, NULL), sizeof(*header));

	return link->ethernet && header && !(header->ifi_flags & (IFF_NOARP | IFF_LOOPBACK));
}

static int check_link(const struct inventory *inventory, const struct link *link,
		      const struct nlmsghdr *message, struct error *cause)
{
	const struct link *master = inventory_link(inventory, link->master);

	if (master && inventory_is_port(inventory, link))
		return fail(cause, "the link is a port of %s, which gets its queries; attach %s",
			    master->name, master->name);
	return check_running(link, message, cause);
}

static int check_ipv6(const struct inventory *inventory, const struct link *link,
		      const struct nlmsghdr *message, const struct policy *policy,
		      struct error *cause)
{
	if (check_ipv6_enabled(link, message, cause))
		return -1;
	if (!count_addresses(inventory, link, AF_INET6, true))
		return fail(cause, "the link has no IPv6 address, or none that has passed "
				   "duplicate address detection");
	if (!count_addresses(inventory, link, AF_INET6, policy->answer_privacy_addresses))
		return fail(cause, "the link's IPv6 addresses are all temporary ones");
	return 0;
}

void link_readiness(struct readiness *readiness, const struct inventory *inventory,
		    const struct link *link, const struct policy *policy)
{
	/* The kernel is late to announce a lost carrier, and never announces disable_ipv6. */
	const struct nlmsghdr *message = ask_about(link->index, NULL);
	struct error *cause = &readiness->cause;

	*readiness = (struct readiness){0};
	if (check_link(inventory, link, message, cause))
		return;
	readiness->answers_ipv6 = check_ipv6(inventory, link, message, policy, cause) == 0;
	readiness->answers =
		readiness->answers_ipv6 || (policy->icmp4 && policy->qtypes & 1U << NI_QTYPE_NAME &&
					    count_addresses(inventory, link, AF_INET, true));
	if (readiness->answers && !readiness->answers_ipv6)
		error_append(cause, "; ", "only RFC 1788 is answered");
}
