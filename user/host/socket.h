/* SPDX-License-Identifier: MIT */
/* What sockets of every kind share: addresses, and options. */
#pragma once

#include <sys/socket.h>

#include "wire/address.h"

union socket_address {
	struct sockaddr any;
	struct sockaddr_in6 in6;
	struct sockaddr_in in;
};

/* `link` is the zone of an IPv6 address that needs one. */
static inline union socket_address socket_address(const struct address *address, int link,
						  uint16_t port)
{
	union socket_address result = {
		.in6 = {.sin6_family = (sa_family_t)address->family, .sin6_port = htons(port)}};

	if (address->family == AF_INET) {
		result.in.sin_addr.s_addr = address->in6.s6_addr32[3];
	} else {
		result.in6.sin6_addr = address->in6;
		result.in6.sin6_scope_id = (uint32_t)link;
	}
	return result;
}

static inline struct address socket_address_host(const union socket_address *address)
{
	return address->any.sa_family == AF_INET ? address_from(AF_INET, &address->in.sin_addr)
						 : address_from(AF_INET6, &address->in6.sin6_addr);
}

/* For a message's one control message, of either family. */
union pktinfo_room {
	size_t alignment;
	char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

/* Where an IPv6 packet that was received went to, if the socket asks for that; or else zeroes. */
struct in6_pktinfo socket_destination(const struct msghdr *header);

/* Fills the room for a message's one control message. A zeroed `source` leaves the choice open. */
void socket_set_source(struct msghdr *header, const struct address *source, int link);

/* setsockopt() for an option that takes an int. */
int socket_set_int(int fd, int level, int option, int value);

/* Gives all that the socket sends a hop limit of 1, so that no router passes it on. */
int socket_keep_on_link(int fd, int family);

/*
 * Ask for a buffer of `size` bytes, which the kernel doubles. Without CAP_NET_ADMIN it stops at
 * net.core.rmem_max or wmem_max, and only overflows sooner.
 */
void socket_size_receive_buffer(int fd, int size);
void socket_size_send_buffer(int fd, int size);
