/* SPDX-License-Identifier: MIT */
/* What native XDP does to each driver, where a link does not say. Sources: docs/limits.md. */
#pragma once

#include "host/nic.h"

/* When a change of the XDP hook stops the NIC's traffic. Each includes those before it. */
enum resets {
	RESETS_NEVER,
	RESETS_AT_ATTACH, /* and at detach */
	RESETS_AT_SWAP,
};

enum driver_quirk {
	/* It has no XDP on kernels too old to report that, which are those before 6.3. */
	QUIRK_NO_XDP_YET = 0x01,
	/* It takes frames longer than a page, whatever it reports. */
	QUIRK_LONG_FRAMES = 0x02,
	/* It takes long frames, but then leaves XDP's first buffer empty. */
	QUIRK_HIDES_HEADERS = 0x04,
	/* XDP takes a second channel for each one that is in use. */
	QUIRK_DOUBLES_CHANNELS = 0x08,
	/* It sends what another port of a bond hands it on any CPU. */
	QUIRK_SENDS_FOR_BOND = 0x10,
};

struct driver {
	const char *name; /* as `ethtool -i` shows it; NULL if it is not known */
	enum resets resets;
	uint32_t mtu_max; /* in one buffer, with pages of 4 KiB */
	unsigned int quirks;
	const char *cost;
};

/* Never NULL: the worst is assumed of a driver that is not known. */
const struct driver *driver_find(const char *name);

/* The largest MTU that it takes with XDP in one buffer on this machine, or 0 if unknown. */
uint32_t driver_mtu_max(const struct driver *driver);

/* Fails if the link's MTU is more than its driver is known to serve with XDP. */
int driver_check_mtu(const struct nic *nic, const struct link *link, struct error *error);

/*
 * Unless a bond is active-backup, it chooses the port of each reply, and so hands replies from one
 * driver to another. Returns a port that may drop those, or NULL.
 */
const struct link *driver_find_lossy_port(const struct inventory *inventory,
					  const struct link *link);
