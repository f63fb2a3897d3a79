/* SPDX-License-Identifier: MIT */
/*
 * virtio-net on Linux 6.1 lets the MTU rise under an XDP program, then loses every long frame, and
 * won't give the program up. The one way out is to lower the MTU for a moment.
 */
#pragma once

#include "fastpath/hook.h"

/* hook_remove_except() at a low MTU. The link and those on it then get their own MTUs back. */
int mtu_dip_remove_except(const struct hooks *hooks, uint32_t id, struct error *error);
