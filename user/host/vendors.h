/* SPDX-License-Identifier: MIT */
/* Who made a network card, from the IEEE's lists as ieee-data and hwdata install them. */
#pragma once

#include "base/notes.h"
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

/* A list that is there but can't be used is passed over, with a note. */
void vendors_find(struct vendor *vendors, size_t count, struct notes *notes);

/* The reading of one list. It starts zeroed, but for the first two. */
struct vendor_search {
	struct vendor *vendors;
	size_t count;
	size_t entries;
	uint64_t block; /* the first half of a MAC, from the last "(hex)" line */
};

/* Takes a line of a list in either format, and may write to it. */
void vendors_match(struct vendor_search *search, char *line);
