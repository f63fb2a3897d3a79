/* SPDX-License-Identifier: MIT */
/* Which MAC has an address: by the kernel's table, by ARP (RFC 826) and by NDP (RFC 4861). */
#pragma once

#include "host/icmp_socket.h"
#include "querier/claims.h"
#include "rules/inventory.h"

/*
 * Hands over each unicast neighbour of both families that has been resolved, however long ago.
 * It has no MAC on a link with another kind of address. Needs no privileges.
 */
int neighbours_read(claim_handler *handler, void *context, struct error *error);

/*
 * ARP goes by a packet socket, so that the neighbour table does not fill up. This takes
 * CAP_NET_RAW, and returns the socket or -1. It receives only on `link`, unless that is 0.
 */
int arp_open(int link, struct error *error);

/* Hands over the replies to us that wait; with `overhear`, the sender of any message. */
void arp_receive(int fd, const struct inventory *inventory, bool overhear, claim_handler *handler,
		 void *context);

/*
 * Both ask who has `target`, and return 0 or an errno value. NDP takes a raw ICMPv6 socket. With no
 * `source`, ARP sends a probe (RFC 5227), which a node answers whatever its subnet is.
 */
int arp_solicit(int fd, const struct link *link, const struct address *source,
		const struct address *target);
int ndp_solicit(int fd, const struct link *link, const struct address *target);

/* Both read the answer to that, on any bytes. The claim points into them. */
bool arp_read(struct claim *claim, const struct link *link, const uint8_t *bytes, size_t size);
bool ndp_read(struct claim *claim, const struct icmp_packet *packet);

/*
 * An echo to all nodes makes each of them solicit our MAC by multicast at the same moment. On a
 * large link many of those solicitations are lost, and the next try comes a second later. One
 * unsolicited advertisement answers them all (RFC 4861, 7.2.5).
 *
 * This advertises an address of ours as the kernel would, but without the Override flag. It is only
 * a shortcut, so it does nothing when in doubt.
 */
void ndp_advertise(int fd, const struct address *own, int link);
