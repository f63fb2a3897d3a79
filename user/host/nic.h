/* SPDX-License-Identifier: MIT */
/* What a link's driver says of itself and its receive offloads. Only a change needs privileges. */
#pragma once

#include "rules/inventory.h"

/* Sets of these are kept in run-time files, so the values stay. */
enum offload {
	OFFLOAD_LRO = 0x01,
	OFFLOAD_HARDWARE_GRO = 0x02,
	OFFLOAD_VLAN = 0x04,
	OFFLOAD_OUTER_VLAN = 0x08,

	OFFLOADS_MERGING = OFFLOAD_LRO | OFFLOAD_HARDWARE_GRO,
	OFFLOADS_UNTAGGING = OFFLOAD_VLAN | OFFLOAD_OUTER_VLAN,
};

enum {
	DRIVER_NAME_SIZE = 32,
	OFFLOADS_TEXT_SIZE = 128,
};

struct offloads {
	uint32_t on;
	uint32_t fixed; /* ethtool can't change them */
};

int nic_read_offloads(const struct link *link, struct offloads *offloads, struct error *error);
int nic_turn_on(const struct link *link, uint32_t offloads, struct error *error);

/* The names that ethtool knows them by, with `between` between each two. Returns `text`. */
const char *offloads_format(uint32_t offloads, const char *between, char text[OFFLOADS_TEXT_SIZE]);

struct nic {
	char driver[DRIVER_NAME_SIZE];
	bool reports_xdp; /* the three below are known, which takes Linux 6.3 */
	bool takes_xdp;
	bool sends_xdp_frames;
	bool takes_long_frames; /* with XDP, in several buffers */
};

struct nic nic_describe(const struct link *link);

/* By the driver's own word, which is ahead of the link's flags. */
bool nic_has_carrier(const struct link *link);

/* Whether SR-IOV virtual functions are enabled on its device. */
bool nic_has_vfs(const struct link *link);

struct channels {
	bool combined; /* ethtool sets them by that word, and not as rx and tx */
	uint32_t receive;
	uint32_t transmit;
	uint32_t transmit_max;
};

/* Zeros if the driver does not tell. */
struct channels nic_read_channels(const struct link *link);

/* The largest MTU whose frames fit one XDP buffer. */
uint32_t xdp_plain_mtu_max(void);
