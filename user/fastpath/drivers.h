/* SPDX-License-Identifier: MIT */
/* What native XDP does to a driver, where the link does not say. docs/operations.md has sources. */
#pragma once

#include "host/nic.h"

enum driver_quirk {
	/* It has no XDP on kernels too old to report that, which are those before 6.3. */
	QUIRK_NO_XDP_YET = 0x01,
	/* It takes frames longer than a page, whatever it reports. */
	QUIRK_LONG_FRAMES = 0x02,
	/* It takes long frames, but then leaves XDP's first buffer empty. */
	QUIRK_HIDES_HEADERS = 0x04,
};

struct driver {
	const char *name;
	const char *cost;
	unsigned int quirks;
};

/* By the name that `ethtool -i` shows. NULL if it is not in the table. */
const struct driver *driver_find(const char *name);

/* The largest MTU whose frames fit one XDP buffer. */
uint32_t xdp_plain_mtu_max(void);

/* Whether frames of the link's MTU are known to pass through native XDP on this card. */
bool driver_serves_mtu(const struct nic *nic, const struct link *link);
