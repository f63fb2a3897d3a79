/* SPDX-License-Identifier: MIT */
/* ARP (RFC 826), on a packet socket, so that the neighbour table does not fill up. */
#pragma once

#include "querier/sightings.h"
#include "rules/inventory.h"

/* Takes CAP_NET_RAW, and hears only `link`, unless that is 0. Returns the socket, or -1. */
int arp_open(int link, struct error *error);

/* Returns 0 or an errno value. */
int arp_ask(int fd, const struct link *link, const struct address *source,
	    const struct address *target);

/* Hands over the replies that wait. */
typedef void arp_handler(const struct claim *claim, void *context);
void arp_receive(int fd, const struct inventory *inventory, arp_handler *handler, void *context);

/* Reads a reply to this MAC, on any bytes. */
bool arp_read(struct claim *claim, const uint8_t own_mac[ETH_ALEN], const uint8_t *bytes,
	      size_t size);
