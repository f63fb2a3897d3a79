/* SPDX-License-Identifier: MIT */
/*
 * A made-up node for the rule book to be about. It starts with no name, the default policy, and
 *
 *	lo    ::1 127.0.0.1
 *	eth0  fe80::1          attached
 *	eth1
 *	eth2                   down
 *
 * Text that does not parse is a mistake in the test, and aborts.
 */
#pragma once

#include "rules/rulebook.h"

enum {
	LO = 1,
	ETH0,
	ETH1,
	ETH2,
	SAMPLE_LINKS = ETH2,
	SAMPLE_ADDRESSES_MAX = 256,
};

struct sample {
	/* The description, which a test may change at any time. */
	struct policy policy;
	struct name names[NAMES_MAX];
	size_t name_count;
	struct host_address addresses[SAMPLE_ADDRESSES_MAX];
	size_t address_count;
	struct proxy *proxy; /* owned */
	int attached;
	bool hidden[SAMPLE_LINKS]; /* from LO on */
	uint32_t mtu;

	/* What sample_book() made of it. */
	struct inventory inventory;
	struct group_set groups;
	struct rulebook book;
};

void sample_init(struct sample *sample);
void sample_free(struct sample *sample);

/* Takes ADDRESS or ADDRESS/LENGTH. The entry is returned for setting its flags. */
struct host_address *sample_add_address(struct sample *sample, int link, const char *text);
void sample_add_name(struct sample *sample, const char *text);
void sample_add_rule(struct sample *sample, const char *prefix, bool allow);

/* Sets the proxy from `count` pairs of an address and a name. */
void sample_set_proxy(struct sample *sample, const char *const (*entries)[2], size_t count);

/* The rule book for the description as it now stands. Valid until the next call. */
const struct rulebook *sample_book(struct sample *sample);

struct address address_of(const char *text);
struct prefix prefix_of(const char *text);
struct name name_of(const char *text);
