/* SPDX-License-Identifier: MIT */
/* Fits a raw ICMP socket to a plan. */
#pragma once

#include "querier/plan.h"

/* Opens a socket for the plan and then gives up every capability. Returns it, or -1. */
int transport_open(const struct plan *plan, struct error *error);

/* Returns 0 or an errno value. A message for which there is no room is lost, as on the wire. */
int transport_send(int fd, const struct address *source, const struct endpoint *to,
		   const uint8_t *message, size_t size);
