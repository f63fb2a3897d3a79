/* SPDX-License-Identifier: MIT */
/* A copy of the kernel's links and addresses, kept current one change at a time. */
#pragma once

#include "host/change.h"

enum {
	/* The `dump` of a change that came as a notification. */
	MIRROR_NOTIFIED = 0,
};

/* Starts zeroed. */
struct mirror {
	void *links; /* a tsearch(3) tree */
	unsigned int ipv6_resets;
};

void mirror_clear(struct mirror *mirror);

/* Returns whether anything changed. `dump` numbers the dump that the change was part of. */
bool mirror_apply(struct mirror *mirror, const struct change *change, unsigned int dump);

/* Takes a new value when the link's MTU falls below IPv6's minimum, or the link comes anew. */
unsigned int mirror_ipv6_resets(const struct mirror *mirror, int link);

/* Counts the notifications about the link, and the departures of links that stood on it. */
unsigned int mirror_notices(const struct mirror *mirror, int link);

/* A number that no other link of this process's mirrors has had, or 0 if there is no such link. */
uint64_t mirror_birth(const struct mirror *mirror, int link);

/* Takes links of the same index and kind in both for the same. */
void mirror_inherit_births(struct mirror *heir, const struct mirror *mirror);

/* Whether a dump after that one found an entry that no notification has mentioned. */
bool mirror_learned_since(const struct mirror *mirror, unsigned int dump);

/* A link lists IPv6 addresses, then IPv4 primaries, then secondaries, each by value. */
void mirror_snapshot(const struct mirror *mirror, struct inventory *inventory);
