/* SPDX-License-Identifier: MIT */
/* Who made a network card, from the IEEE's lists as Debian's ieee-data installs them. */
#pragma once

#include "base/error.h"
#include "wire/address.h"

enum {
	VENDOR_TEXT_SIZE = 256,
};

/* Starts zeroed, but for the MAC if there is one. */
struct vendor {
	uint8_t mac[ETH_ALEN];
	unsigned int digits;         /* of the longest prefix that has matched */
	char text[VENDOR_TEXT_SIZE]; /* safe to print; empty if it is not known */
};

/* A list that is missing is no error, and one that can't be read does not stop the others. */
int vendors_find(struct vendor *vendors, size_t count, struct error *error);

/* Takes a line of a list, and may write to it. */
void vendors_match(struct vendor *vendors, size_t count, char *line);
