/* SPDX-License-Identifier: MIT */
/* The querier's raw ICMP socket. No call blocks but transport_wait(). */
#pragma once

#include <sys/types.h>

#include "querier/plan.h"

/* Opens a socket for the plan and then gives up every capability. Returns it, or -1. */
int transport_open(const struct plan *plan, struct error *error);

/* Returns 0 or an errno value. A message for which there is no room is lost, as on the wire. */
int transport_send(int fd, const struct endpoint *to, const uint8_t *message, size_t size);

/* Returns the size of a packet for response_read(), or -1 if none is waiting. */
ssize_t transport_receive(int fd, uint8_t *packet, size_t capacity, struct address *source);

/* Returns early for a packet or a signal. */
void transport_wait(int fd, uint64_t duration_ns);
