// SPDX-License-Identifier: MIT
#include "host/nic.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/change.h"
#include "host/netlink.h"

enum {
	FEATURES_PER_BLOCK = 32,
	/* Headroom, the kernel's record at the end, an Ethernet header and two tags. */
	PAGE_OVERHEAD = 256 + 320 + 14 + 8,
	/* From <linux/netdev.h>, which the oldest headers that we build with lack. */
	NETDEV_GET = 1,
	NETDEV_INDEX = 1,
	NETDEV_XDP_FEATURES = 3,
	NETDEV_XDP_BASIC = 0x01,
	NETDEV_XDP_SEND = 0x04,
	NETDEV_XDP_SCATTER = 0x20,
};

/* In the order of enum offload. Features are found by name: kernels number them differently. */
static const char *const offload_names[] = {"rx-lro", "rx-gro-hw", "rx-vlan-hw-parse",
					    "rx-vlan-stag-hw-parse"};

struct feature_numbers {
	uint32_t blocks;
	uint32_t of[ARRAY_SIZE(offload_names)];
};

static bool ethtool(const struct link *link, void *command)
{
	/* Any socket will do, and the worker may open no other kind. */
	int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
	struct ifreq request = {.ifr_data = command};
	bool done;

	if (fd < 0)
		return false;
	memcpy(request.ifr_name, link->name, sizeof(request.ifr_name));
	done = ioctl(fd, SIOCETHTOOL, &request) >= 0;
	close(fd);
	return done;
}

/* Returns 0 on failure. */
static uint32_t count_features(const struct link *link)
{
	struct ethtool_sset_info *sets = allocate(1, sizeof(*sets) + sizeof(sets->data[0]));
	uint32_t count;

	sets->cmd = ETHTOOL_GSSET_INFO;
	sets->sset_mask = 1ULL << ETH_SS_FEATURES;
	count = ethtool(link, sets) ? sets->data[0] : 0;
	free(sets);
	return count;
}

static bool number_features(const struct link *link, struct feature_numbers *numbers)
{
	size_t count = count_features(link);
	struct ethtool_gstrings *names = allocate(1, sizeof(*names) + count * ETH_GSTRING_LEN);
	size_t found = 0;

	names->cmd = ETHTOOL_GSTRINGS;
	names->string_set = ETH_SS_FEATURES;
	if (count && !ethtool(link, names))
		count = 0;
	*numbers = (struct feature_numbers){.blocks = (uint32_t)(count + FEATURES_PER_BLOCK - 1) /
						      FEATURES_PER_BLOCK};
	for (size_t i = 0; i < count; i++) {
		for (size_t each = 0; each < ARRAY_SIZE(offload_names); each++) {
			if (strncmp((const char *)&names->data[i * ETH_GSTRING_LEN],
				    offload_names[each], ETH_GSTRING_LEN) == 0) {
				numbers->of[each] = (uint32_t)i;
				found++;
			}
		}
	}
	free(names);
	return found == ARRAY_SIZE(offload_names);
}

int nic_read_offloads(const struct link *link, struct offloads *offloads, struct error *error)
{
	struct feature_numbers numbers;
	bool known = number_features(link, &numbers);
	struct ethtool_gfeatures *state =
		allocate(1, sizeof(*state) + numbers.blocks * sizeof(state->features[0]));

	*offloads = (struct offloads){0};
	state->cmd = ETHTOOL_GFEATURES;
	state->size = numbers.blocks;
	known = known && ethtool(link, state);
	for (size_t i = 0; known && i < ARRAY_SIZE(offload_names); i++) {
		const struct ethtool_get_features_block *block =
			&state->features[numbers.of[i] / FEATURES_PER_BLOCK];
		uint32_t bit = 1U << numbers.of[i] % FEATURES_PER_BLOCK;

		offloads->on |= block->active & bit ? 1U << i : 0;
		offloads->fixed |= block->available & bit ? 0 : 1U << i;
	}
	free(state);
	return known ? 0 : fail_errno(error, "cannot read the offloads of %s", link->name);
}

int nic_turn_on(const struct link *link, uint32_t offloads, struct error *error)
{
	struct feature_numbers numbers;
	bool known = number_features(link, &numbers);
	struct ethtool_sfeatures *change =
		allocate(1, sizeof(*change) + numbers.blocks * sizeof(change->features[0]));
	char text[OFFLOADS_TEXT_SIZE];
	struct offloads now;

	change->cmd = ETHTOOL_SFEATURES;
	change->size = numbers.blocks;
	for (size_t i = 0; known && i < ARRAY_SIZE(offload_names); i++) {
		struct ethtool_set_features_block *block =
			&change->features[numbers.of[i] / FEATURES_PER_BLOCK];

		if (offloads & 1U << i)
			block->valid |= 1U << numbers.of[i] % FEATURES_PER_BLOCK;
		block->requested = block->valid;
	}
	known = known && ethtool(link, change);
	free(change);
	/* A driver may accept the request and still keep the feature off. */
	if (known && nic_read_offloads(link, &now, error) == 0 && !(offloads & ~now.on))
		return 0;
	return fail(error, "cannot turn an offload on again; try 'ethtool -K %s %s on'", link->name,
		    offloads_format(offloads, " on ", text));
}

const char *offloads_format(uint32_t offloads, const char *between, char text[OFFLOADS_TEXT_SIZE])
{
	size_t used = 0;

	text[0] = '\0';
	for (size_t i = 0; i < ARRAY_SIZE(offload_names) && used < OFFLOADS_TEXT_SIZE; i++)
		if (offloads & 1U << i)
			used += (size_t)snprintf(text + used, OFFLOADS_TEXT_SIZE - used, "%s%s",
						 used ? between : "", offload_names[i]);
	return text;
}

static void begin_generic(union netlink_request *request, uint16_t family, uint8_t command)
{
	struct genlmsghdr *header = netlink_begin(request, family, 0, sizeof(*header));

	*header = (struct genlmsghdr){.cmd = command, .version = 1};
}

/* Sends a generic netlink request, and reads one attribute of the answer. */
static bool ask_value(struct mnl_socket *socket, union netlink_request *request, uint16_t type,
		      void *value, size_t size)
{
	const struct nlmsghdr *answer = NULL;

	netlink_ask(socket, request, netlink_keep, &answer);
	return netlink_value(value, size, netlink_attribute(answer, GENL_HDRLEN, type));
}

static bool ask_xdp_features(int link, uint64_t *features)
{
	struct mnl_socket *socket = netlink_open_generic();
	union netlink_request request;
	bool found = false;
	uint16_t family;

	if (!socket)
		return false;
	begin_generic(&request, GENL_ID_CTRL, CTRL_CMD_GETFAMILY);
	mnl_attr_put_strz(&request.header, CTRL_ATTR_FAMILY_NAME, "netdev");
	if (ask_value(socket, &request, CTRL_ATTR_FAMILY_ID, &family, sizeof(family))) {
		begin_generic(&request, family, NETDEV_GET);
		mnl_attr_put_u32(&request.header, NETDEV_INDEX, (uint32_t)link);
		found = ask_value(socket, &request, NETDEV_XDP_FEATURES, features,
				  sizeof(*features));
	}
	mnl_socket_close(socket);
	return found;
}

struct nic nic_describe(const struct link *link)
{
	struct ethtool_drvinfo info = {.cmd = ETHTOOL_GDRVINFO};
	uint64_t features = 0;
	bool reported = ask_xdp_features(link->index, &features);
	struct nic nic = {
		.reports_xdp = reported,
		.takes_xdp = features & NETDEV_XDP_BASIC,
		.sends_xdp_frames = features & NETDEV_XDP_SEND,
		.takes_long_frames = features & NETDEV_XDP_SCATTER,
	};

	snprintf(nic.driver, sizeof(nic.driver), "%.*s", (int)sizeof(nic.driver) - 1,
		 ethtool(link, &info) && info.driver[0] ? info.driver : "this driver");
	return nic;
}

bool nic_has_carrier(const struct link *link)
{
	struct ethtool_value carrier = {.cmd = ETHTOOL_GLINK};

	return ethtool(link, &carrier) && carrier.data;
}

bool nic_has_vfs(const struct link *link)
{
	union netlink_request request;
	struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
	const struct nlmsghdr *answer = NULL;
	uint32_t count = 0;

	header->ifi_index = link->index;
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_VF | RTEXT_FILTER_SKIP_STATS);
	/* The answer describes each VF, which fails if they are too many. */
	if (netlink_ask_once(&request, NETLINK_DATAGRAM_MAX, netlink_keep, &answer) < 0)
		return errno == ENOBUFS || errno == EMSGSIZE;
	netlink_value(&count, sizeof(count), link_attribute(answer, IFLA_NUM_VF));
	return count;
}

struct channels nic_read_channels(const struct link *link)
{
	struct ethtool_channels all = {.cmd = ETHTOOL_GCHANNELS};

	ethtool(link, &all);
	return (struct channels){all.max_combined, all.combined_count + all.rx_count,
				 all.combined_count + all.tx_count, all.max_combined + all.max_tx};
}

uint32_t xdp_plain_mtu_max(void)
{
	return (uint32_t)getpagesize() - PAGE_OVERHEAD;
}
