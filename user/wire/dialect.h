/* SPDX-License-Identifier: MIT */
/* All that differs between RFC 4620 and the drafts before it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct dialect {
	const char *name;
	bool supported_qtypes; /* Qtype 1 is known */
	bool ttls;             /* TTLs carry remaining lifetimes */
	bool delays_anycast;
	bool maps_own_ipv4; /* the C flag lists our IPv4 addresses, and not just proxied ones */
	uint32_t delay_ms;  /* unless --multicast-delay says otherwise */
};

enum {
	DIALECT_RFC4620,
	DIALECT_DRAFT_11,
	DIALECT_DRAFT_09,
	DIALECT_COUNT,
};

extern const struct dialect dialects[DIALECT_COUNT];
