/* SPDX-License-Identifier: MIT */
/* Frames, built from libc's headers and with a checksum that is not the product's. */
#pragma once

#include "rules/rulebook.h"

struct frame {
	size_t size;
	bool bare; /* its link has no Ethernet header, so the program gets it without */
	uint8_t bytes[ETH_FRAME_LEN];
};

/* An ICMP message and whom it is between. The addresses' family says which ICMP. */
struct datagram {
	struct address source;
	struct address destination;
	const uint8_t *message;
	size_t size;
};

/* Fills in the checksums. The IP header is as nixdp's replies have it. */
void frame_build(struct frame *frame, const uint8_t *to_mac, const uint8_t *from_mac,
		 const struct datagram *datagram);

/* Zero if the checksum is right. */
uint16_t datagram_checksum(const struct datagram *datagram);
uint16_t plain_checksum(const void *bytes, size_t size);

extern const uint8_t empty_query_mac[ETH_ALEN];

/* A query with no subject to fe80::1, at that MAC. Only a NOOP is well formed. */
void frame_empty_query(struct frame *frame, const struct address *source, uint16_t qtype);

void frame_add_tag(struct frame *frame, uint16_t type, uint16_t tag);

/* Mostly a query for this host, and often one that is damaged. */
void random_frame(struct frame *frame, const struct node *node);
