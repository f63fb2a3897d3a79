/* SPDX-License-Identifier: MIT */
/* IPv6 Neighbor Discovery (RFC 4861), on a raw ICMPv6 socket. */
#pragma once

#include "host/icmp_socket.h"
#include "querier/sightings.h"
#include "rules/inventory.h"

/*
 * An echo to all nodes makes each of them solicit our MAC by multicast at the same moment. On a
 * large link many of those solicitations are lost, and the next try comes a second later. One
 * unsolicited advertisement answers them all (section 7.2.5).
 *
 * This advertises an address of ours as the kernel would, but without the Override flag. It is only
 * a shortcut, so it does nothing when in doubt.
 */
void discovery_advertise(int fd, const struct address *own, int link);

/* Asks who has an address, from a link-local one. Returns 0 or an errno value. */
int discovery_solicit(int fd, const struct address *target, const struct link *link);

/* Reads the answer to that, on any bytes. */
bool discovery_read(struct claim *claim, const struct icmp_packet *packet);
