/* SPDX-License-Identifier: MIT */
/* Puts a reply on the wire. */
#pragma once

#include "rules/rulebook.h"

struct reply {
	size_t size;
	uint8_t message[NI_PACKET_MAX - NI_IPV4_HEADER_SIZE];
};

/*
 * Writes the ICMP message for a decision whose outcome is a reply. An ICMPv6 checksum is left
 * zero, for the kernel to fill in.
 */
void reply_write(struct reply *reply, const struct rulebook *book, const struct query *query,
		 const struct decision *decision, uint64_t now_ms);
