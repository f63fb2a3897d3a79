// SPDX-License-Identifier: MIT
#include "fastpath/drivers.h"

#include <linux/if_bonding.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/link.h"

enum {
	TABLE_PAGE_SIZE = 4096,
};

#define RESET "the NIC resets at attach and detach"
#define RESET_ALWAYS "the NIC may reset at attach, at detach and at each swap of the program"
#define NO_JUMBO ", and refuses a jumbo MTU meanwhile"

static const struct driver drivers[] = {
	{"bnxt_en", RESETS_AT_SWAP, 0, QUIRK_LONG_FRAMES | QUIRK_SENDS_FOR_BOND,
	 RESET_ALWAYS ", and LRO and hardware GRO can't be on"},
	{"ena", RESETS_AT_ATTACH, 3498, QUIRK_DOUBLES_CHANNELS | QUIRK_SENDS_FOR_BOND,
	 RESET NO_JUMBO},
	{"gve", RESETS_AT_SWAP, 2032,
	 QUIRK_NO_XDP_YET | QUIRK_DOUBLES_CHANNELS | QUIRK_SENDS_FOR_BOND, RESET_ALWAYS},
	/* It hands the program to its VF, which is mlx4, mlx5 or mana, and may come at any time. */
	{"hv_netvsc", RESETS_AT_SWAP, 3498, 0,
	 "its VF gets the program too, and may reset; each packet on the synthetic path is copied"},
	{"i40e", RESETS_AT_ATTACH, 3046, 0, RESET},
	{"ice", RESETS_AT_ATTACH, 3046, QUIRK_SENDS_FOR_BOND, RESET},
	{"igb", RESETS_AT_ATTACH, 3046, QUIRK_SENDS_FOR_BOND, RESET NO_JUMBO},
	{"igc", RESETS_AT_SWAP, 1500, QUIRK_SENDS_FOR_BOND, RESET_ALWAYS NO_JUMBO},
	{"ixgbe", RESETS_AT_ATTACH, 3050, QUIRK_SENDS_FOR_BOND,
	 RESET ", and refuses a jumbo MTU and SR-IOV meanwhile"},
	{"ixgbevf", RESETS_AT_ATTACH, 3050, 0, RESET ", and refuses any new MTU meanwhile"},
	{"mana", RESETS_AT_SWAP, 3506, QUIRK_SENDS_FOR_BOND, RESET_ALWAYS},
	{"mlx4_en", RESETS_AT_ATTACH, 3498, 0, RESET NO_JUMBO},
	{"mlx5_core", RESETS_AT_ATTACH, 3498, QUIRK_HIDES_HEADERS,
	 RESET ", each packet takes a whole page, and the stack must verify more checksums"},
	{"tun", RESETS_NEVER, 0, QUIRK_LONG_FRAMES | QUIRK_SENDS_FOR_BOND,
	 "large frames are copied, as in generic mode"},
	{"veth", RESETS_NEVER, 0, QUIRK_LONG_FRAMES | QUIRK_SENDS_FOR_BOND,
	 "the peer loses TSO, which slows bulk TCP, and needs GRO or XDP to get replies"},
	/* On 6.1 it accepts more, but loses the longest frames. */
	{"virtio_net", RESETS_NEVER, 3498, QUIRK_SENDS_FOR_BOND,
	 "the hypervisor must segment and checksum all that it delivers"},
	{"vmxnet3", RESETS_AT_ATTACH, 3494, QUIRK_NO_XDP_YET | QUIRK_SENDS_FOR_BOND,
	 RESET ", and LRO can't be on"},
};

const struct driver *driver_find(const char *name)
{
	static const struct driver unknown = {
		.resets = RESETS_AT_SWAP,
		.cost = "not known; many NICs reset at attach and detach",
	};

	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
		if (strcmp(drivers[i].name, name) == 0)
			return &drivers[i];
	return &unknown;
}

uint32_t driver_mtu_max(const struct driver *driver)
{
	return getpagesize() == TABLE_PAGE_SIZE ? driver->mtu_max : 0;
}

int driver_check_mtu(const struct nic *nic, const struct link *link, struct error *error)
{
	const struct driver *driver = driver_find(nic->driver);
	uint32_t most = driver_mtu_max(driver);

	if (link->mtu <= (most ? most : xdp_plain_mtu_max()) ||
	    driver->quirks & QUIRK_LONG_FRAMES ||
	    (nic->takes_long_frames && !(driver->quirks & QUIRK_HIDES_HEADERS)))
		return 0;
	return fail(error, "an MTU of %u is more than %s is known to serve with XDP", link->mtu,
		    nic->driver);
}

const struct link *driver_find_lossy_port(const struct inventory *inventory,
					  const struct link *link)
{
	if (!link_is_bond(link) || link->bond_mode == BOND_MODE_ACTIVEBACKUP)
		return NULL;
	for (const struct link *port = NULL; (port = link_next_nic(inventory, link, port));) {
		struct nic nic = nic_describe(port);

		if (!(driver_find(nic.driver)->quirks & QUIRK_SENDS_FOR_BOND))
			return port;
	}
	return NULL;
}
