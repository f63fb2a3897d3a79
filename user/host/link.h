/* SPDX-License-Identifier: MIT */
/* Questions about one link. None needs privileges. */
#pragma once

#include "protocol/inventory.h"

/* Both set errno to ENODEV if there is no such link. Alternative names work too. */
int link_by_name(struct link *link, const char *name, struct error *error);
int link_by_index(struct link *link, int index, struct error *error);

/* Fails, naming the master, for a port of a bridge, a bond or any other master but a VRF. */
int link_check_not_port(const struct link *link, struct error *error);

/*
 * Whether a VLAN's frames may reach XDP on this link with their tags already taken off, so that
 * they look like the link's own. `foreign_vlans` is what foreign_vlans_exist() found.
 */
bool link_may_hide_vlans(const struct inventory *inventory, const struct link *link,
			 bool foreign_vlans);
