// SPDX-License-Identifier: MIT
#include "wire/dialect.h"

const struct dialect dialects[DIALECT_COUNT] = {
	[DIALECT_RFC4620] = {"rfc4620", .maps_own_ipv4 = true, .delay_ms = 10000},
	[DIALECT_DRAFT_11] = {"draft-11", .delays_anycast = true, .delay_ms = 1000},
	[DIALECT_DRAFT_09] = {"draft-09", .supported_qtypes = true, .ttls = true,
			      .delays_anycast = true, .delay_ms = 1000},
};
