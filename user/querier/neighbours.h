/* SPDX-License-Identifier: MIT */
/* The kernel's neighbour table. Needs no privileges. */
#pragma once

#include <net/ethernet.h>

#include "wire/request.h"

struct neighbour {
	struct endpoint at;
	uint8_t mac[ETH_ALEN];
	bool has_mac; /* not on links with other kinds of address */
	bool router;  /* as IPv6 neighbour discovery has it */
};

typedef void neighbour_handler(const struct neighbour *neighbour, void *context);

/* Hands over each unicast neighbour of both families that has been resolved, however long ago. */
int neighbours_read(neighbour_handler *handler, void *context, struct error *error);
