/* SPDX-License-Identifier: MIT */
/* Questions about one link. Only a change needs privileges. */
#pragma once

#include "rules/inventory.h"

/* Both set errno to ENODEV if there is no such link. Alternative names work too. */
int link_by_name(struct link *link, const char *name, struct error *error);
int link_by_index(struct link *link, int index, struct error *error);

/* Fails, naming the master, for a port of a bridge, a bond or any other master but a VRF. */
int link_check_not_port(const struct link *link, struct error *error);

int link_set_mtu(const struct link *link, uint32_t mtu, struct error *error);

bool link_is_bond(const struct link *link);

/* Walks the links in whose drivers native XDP would run: a bond's ports, or else the link itself.
 */
const struct link *link_next_card(const struct inventory *inventory, const struct link *link,
				  const struct link *previous);

/* Whether a VLAN in this namespace stands on it. */
bool link_has_vlans(const struct inventory *inventory, const struct link *link);

/*
 * Whether a VLAN's frames may reach XDP on this link with their tags already taken off, so that
 * they look like the link's own. `foreign_vlans` is what foreign_vlans_exist() found.
 */
bool link_may_hide_vlans(const struct inventory *inventory, const struct link *link, bool native,
			 bool foreign_vlans);
