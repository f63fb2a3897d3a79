/* SPDX-License-Identifier: MIT */
/*
 * An echo to all nodes makes each of them solicit our MAC by multicast at the same moment. On a
 * large link many of those solicitations are lost, and the next try comes a second later. One
 * unsolicited Neighbor Advertisement answers them all (RFC 4861, section 7.2.5).
 */
#pragma once

#include "wire/request.h"

/*
 * Advertises the address that the raw ICMPv6 socket is bound to, as the kernel would, but without
 * the Override flag. It is only a shortcut, so it does nothing when in doubt.
 */
void advert_send(int fd, const struct endpoint *all_nodes);
