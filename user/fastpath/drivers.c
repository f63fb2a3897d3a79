// SPDX-License-Identifier: MIT
#include "fastpath/drivers.h"

#include <string.h>
#include <unistd.h>

#include "base/memory.h"

enum {
	/* Headroom, the kernel's record at the end, an Ethernet header and two tags. */
	PAGE_OVERHEAD = 256 + 320 + 14 + 8,
};

#define RESET "the NIC resets at attach and detach"
#define RESET_ALWAYS "the NIC may restart at every attach, reload and detach"

static const struct driver drivers[] = {
	{"bnxt_en", RESET_ALWAYS ", and LRO and hardware GRO can't be on", QUIRK_LONG_FRAMES},
	{"ena", RESET ", and refuses a jumbo MTU meanwhile", 0},
	{"gve", RESET_ALWAYS, QUIRK_NO_XDP_YET},
	{"hv_netvsc", "each packet on the synthetic path is copied to a new page", 0},
	{"i40e", RESET, 0},
	{"ice", RESET, 0},
	{"ixgbe", RESET ", and refuses a jumbo MTU and SR-IOV meanwhile", 0},
	{"mana", RESET_ALWAYS, 0},
	{"mlx5_core", RESET ", and each packet takes a whole page", QUIRK_HIDES_HEADERS},
	{"tun", "large frames are copied, as in generic mode", QUIRK_LONG_FRAMES},
	{"veth", "the peer loses TSO, which slows bulk TCP, and needs GRO or XDP to get replies",
	 QUIRK_LONG_FRAMES},
	{"virtio_net", "the hypervisor must segment and checksum all that it delivers", 0},
	{"vmxnet3", "the carrier drops at attach and detach, and LRO can't be on",
	 QUIRK_NO_XDP_YET},
};

const struct driver *driver_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
		if (strcmp(drivers[i].name, name) == 0)
			return &drivers[i];
	return NULL;
}

uint32_t xdp_plain_mtu_max(void)
{
	return (uint32_t)getpagesize() - PAGE_OVERHEAD;
}

bool driver_serves_mtu(const struct nic *nic, const struct link *link)
{
	const struct driver *driver = driver_find(nic->driver);
	unsigned int quirks = driver ? driver->quirks : 0;

	if (link->mtu <= xdp_plain_mtu_max() || quirks & QUIRK_LONG_FRAMES)
		return true;
	return nic->takes_long_frames && !(quirks & QUIRK_HIDES_HEADERS);
}
