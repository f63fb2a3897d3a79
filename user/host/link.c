// SPDX-License-Identifier: MIT
#include "host/link.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/change.h"
#include "host/netlink.h"

enum {
	ALTERNATIVE_NAME_SIZE = 128,
	FEATURES_PER_BLOCK = 32,
};

static void keep_link(const struct nlmsghdr *message, void *link)
{
	struct change change;

	if (change_parse(&change, message, 0) && change.type == CHANGE_LINK)
		*(struct link *)link = change.link;
}

/* By name if there is one, and otherwise by index. */
static int get_link(struct link *link, int index, const char *name)
{
	union netlink_request request;
	struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
	struct link found = {0};

	if (name ? strlen(name) >= ALTERNATIVE_NAME_SIZE : index <= 0) {
		errno = ENODEV;
		return -1;
	}
	header->ifi_index = index;
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	if (name)
		mnl_attr_put_strz(&request.header,
				  strlen(name) < IF_NAMESIZE ? IFLA_IFNAME : IFLA_ALT_IFNAME, name);
	if (netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, keep_link, &found) < 0)
		return -1;
	if (!found.index) {
		errno = EBADMSG;
		return -1;
	}
	*link = found;
	return 0;
}

int link_by_name(struct link *link, const char *name, struct error *error)
{
	if (get_link(link, 0, name) == 0)
		return 0;
	if (errno == ENODEV)
		return fail(error, "%s: no such interface; `ip link` lists them", name);
	return fail_errno(error, "can't look up interface %s", name);
}

int link_by_index(struct link *link, int index, struct error *error)
{
	if (get_link(link, index, NULL) == 0)
		return 0;
	if (errno == ENODEV)
		return fail(error, "no interface has index %d", index);
	return fail_errno(error, "can't look up interface %d", index);
}

int link_check_not_port(const struct link *link, struct error *error)
{
	struct link master;

	if (!link->master)
		return 0;
	if (link_by_index(&master, link->master, error) < 0)
		return fail_within(error, "%s is a port of another interface", link->name);
	if (strcmp(master.kind, "vrf") == 0)
		return 0;
	return fail(error, "%s is a port of %s; attach %s instead", link->name, master.name,
		    master.name);
}

static bool has_vlan_above(const struct inventory *inventory, const struct link *link)
{
	for (size_t i = 0; i < inventory->link_count; i++) {
		const struct link *upper = &inventory->links[i];

		if (upper->parent && strcmp(upper->kind, "vlan") == 0 &&
		    inventory_is_stacked_on(inventory, upper, link))
			return true;
	}
	return false;
}

static bool ethtool(int fd, const struct link *link, void *command)
{
	struct ifreq request = {.ifr_data = command};

	memcpy(request.ifr_name, link->name, sizeof(request.ifr_name));
	return ioctl(fd, SIOCETHTOOL, &request) == 0;
}

/* Returns 0 on failure. */
static uint32_t count_features(int fd, const struct link *link)
{
	struct ethtool_sset_info *sets = allocate(1, sizeof(*sets) + sizeof(sets->data[0]));
	uint32_t count;

	sets->cmd = ETHTOOL_GSSET_INFO;
	sets->sset_mask = 1ULL << ETH_SS_FEATURES;
	count = ethtool(fd, link, sets) ? sets->data[0] : 0;
	free(sets);
	return count;
}

/* Features are found by name, since their numbers differ between kernels. */
static bool is_untagging_feature(const uint8_t *name)
{
	return strncmp((const char *)name, "rx-vlan-hw-parse", ETH_GSTRING_LEN) == 0 ||
	       strncmp((const char *)name, "rx-vlan-stag-hw-parse", ETH_GSTRING_LEN) == 0;
}

/* False also if the driver can't be asked. */
static bool keeps_tags(int fd, const struct link *link)
{
	size_t count = count_features(fd, link);
	size_t blocks = count / FEATURES_PER_BLOCK + 1;
	struct ethtool_gstrings *names = allocate(1, sizeof(*names) + count * ETH_GSTRING_LEN);
	struct ethtool_gfeatures *state =
		allocate(1, sizeof(*state) + blocks * sizeof(state->features[0]));
	bool keeps;

	names->cmd = ETHTOOL_GSTRINGS;
	names->string_set = ETH_SS_FEATURES;
	state->cmd = ETHTOOL_GFEATURES;
	state->size = (uint32_t)blocks;
	keeps = count && ethtool(fd, link, names) && ethtool(fd, link, state);
	for (size_t i = 0; keeps && i < count; i++)
		if (state->features[i / FEATURES_PER_BLOCK].active & 1U << i % FEATURES_PER_BLOCK)
			keeps = !is_untagging_feature(&names->data[i * ETH_GSTRING_LEN]);
	free(names);
	free(state);
	return keeps;
}

bool link_may_hide_vlans(const struct inventory *inventory, const struct link *link,
			 bool foreign_vlans)
{
	bool hides;
	int fd;

	if (!foreign_vlans && !has_vlan_above(inventory, link))
		return false;
	/* A virtual link passes on what its peer or its ports did, whatever its own features. */
	if (link->kind[0])
		return true;
	fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return true;
	hides = !keeps_tags(fd, link);
	close(fd);
	return hides;
}
