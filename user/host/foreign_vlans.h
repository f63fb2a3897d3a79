/* SPDX-License-Identifier: MIT */
/* VLAN devices that stand on one of our links but live in another network namespace. */
#pragma once

#include <stdbool.h>

/*
 * Searches each namespace that has an id in ours, a name under /run, or a process that we may
 * inspect. It gives ids to those that lack one, as the kernel does when a link first spans two.
 * Needs CAP_NET_ADMIN. Costs next to nothing if the kernel's VLAN driver is not loaded.
 */
bool foreign_vlans_exist(int link);
