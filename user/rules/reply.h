/* SPDX-License-Identifier: MIT */
/* Writes what the rule book decided: the body of a reply, and the message around it. */
#pragma once

#include "rules/rulebook.h"

/* What a successful reply says. Both paths send only bodies that were written here. */
struct body {
	uint16_t flags;
	bool expires; /* it holds a TTL that counts down, so it must not be kept */
	size_t size;
	uint8_t data[NI_DOMAIN_DATA_MAX];
};

/* `flags` are the query's. `now_ms` is on the clock of the addresses' lifetimes. */
void body_write(struct body *body, const struct rulebook *book, enum ni_kind kind, uint16_t flags,
		const struct match *match, uint64_t now_ms);

/* Node Name gives the same body for every address of ours, except those for which this holds. */
bool body_expires_with(const struct rulebook *book, const struct host_address *address);

/* Bit N says that a Node Name reply has no room for the node's name N. */
uint64_t body_names_left_out(const struct node *node);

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
