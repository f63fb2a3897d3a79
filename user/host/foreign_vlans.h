/* SPDX-License-Identifier: MIT */
/* VLAN devices that stand on one of our links but live in another network namespace. */
#pragma once

#include <stdbool.h>

/*
 * Searches each namespace that has an id in ours, a name under /run, or a process that we may
 * inspect. One that it can't enter, as under systemd, it reaches by id, which needs CAP_NET_ADMIN.
 * That gives ids to namespaces that lack one, as the kernel does when a link first spans two.
 * Costs next to nothing if the kernel's VLAN driver is not loaded.
 */
bool foreign_vlans_exist(int link);

/* Changes nothing, and so searches only those that it can enter. `unsure` says if that matters. */
bool foreign_vlans_peek(int link, bool *unsure);
