/* SPDX-License-Identifier: MIT */
/* The responder's raw sockets, read and written in batches. */
#pragma once

#include <sys/socket.h>

#include "wire/address.h"

enum {
	ICMP_BATCH = 64,
	ICMP_BUFFER_SIZE = 2048, /* a longer packet is cut */
};

struct icmp_packet {
	struct address source;
	struct address destination;
	const uint8_t *message; /* from the ICMP header on */
	size_t size;
};

/* Starts zeroed. The packets point into it. */
struct icmp_inbox {
	struct icmp_packet packets[ICMP_BATCH];
	uint8_t buffers[ICMP_BATCH][ICMP_BUFFER_SIZE];
};

/* Gets only queries, of the family given, that arrive on `link`. Only this needs privileges. */
int icmp_socket_open(int family, int link, struct error *error);

/* Returns how many packets were waiting, up to a batch. */
size_t icmp_receive(int fd, int family, struct icmp_inbox *inbox);

/* Sends at most a batch, all of one family, and says for each packet whether it left. */
void icmp_send(int fd, int link, const struct icmp_packet *packets, size_t count, bool *sent);

/* How many packets the kernel has dropped at this socket. It wraps. */
uint32_t icmp_socket_drops(int fd);
