/* SPDX-License-Identifier: MIT */
/* VLAN devices that stand on one of our links but live in another network namespace. */
#pragma once

#include <stdbool.h>

/* All but the first count as there being one. */
enum foreign_vlans {
	FOREIGN_VLANS_NONE,
	FOREIGN_VLANS_FOUND,
	FOREIGN_VLANS_UNKNOWN,
};

#define FOREIGN_VLANS_UNKNOWN_CAUSE "it takes CAP_SYS_ADMIN to rule out a VLAN in another namespace"

/*
 * Searches each namespace that has an id in ours, a name under /run, or a process that we may
 * inspect. One that it can't enter, as under systemd, it reaches by id, which needs CAP_NET_ADMIN.
 * That gives ids to namespaces that lack one, as the kernel does when a link first spans two.
 * Costs next to nothing if the kernel's VLAN driver is not loaded. A process without CAP_SYS_ADMIN
 * is mostly in a container, from which it would miss namespaces, so it does not search.
 */
enum foreign_vlans foreign_vlans_exist(int link);

/* Changes nothing, and so searches only those that it can enter. `unsure` says if that matters. */
enum foreign_vlans foreign_vlans_peek(int link, bool *unsure);
