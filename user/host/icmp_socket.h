/* SPDX-License-Identifier: MIT */
/* Raw ICMP sockets of either family, read and written in batches. No call blocks. */
#pragma once

#include <sys/socket.h>

#include "wire/address.h"

enum {
	ICMP_BATCH = 64,
};

struct icmp_packet {
	struct address source; /* a zeroed one leaves the choice to the kernel */
	struct address destination;
	const uint8_t *message; /* from the ICMP header on */
	size_t size;
	int link; /* where an IPv6 packet came in */
};

/* The packets point into it. */
struct icmp_inbox {
	struct icmp_packet packets[ICMP_BATCH];
	size_t message_max; /* a longer one is cut */
	uint8_t buffers[];
};

/*
 * Both take CAP_NET_RAW, and receive only from `link`, unless that is 0. A responder's socket gets
 * queries, and a querier's all that can come back for a query, an echo or a solicitation.
 */
int icmp_open_responder(int family, int link, struct error *error);
int icmp_open_querier(int family, int link, struct error *error);

/* Makes `source` the address that the socket sends from and receives at. Sets errno. */
int icmp_bind(int fd, const struct address *source, int link);

/* For free(). */
struct icmp_inbox *icmp_inbox_new(size_t message_max);

/* Returns how many packets were waiting, up to a batch. */
size_t icmp_receive(int fd, int family, struct icmp_inbox *inbox);

/* Sends at most a batch, all of one family, and gives each packet 0 or an errno value. */
void icmp_send(int fd, int link, const struct icmp_packet *packets, size_t count, int *failures);

struct icmp_memory {
	uint32_t drops;       /* how many packets the kernel has dropped on arrival. It wraps */
	uint32_t unsent;      /* what the kernel charges for packets that have yet to leave */
	uint32_t send_buffer; /* its size */
};

struct icmp_memory icmp_socket_memory(int fd);
