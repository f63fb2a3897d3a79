/* SPDX-License-Identifier: MIT */
/* Numbers that nobody can guess. A kernel that gives none ends the process. */
#pragma once

#include <stdint.h>

uint64_t random_bits(void);

/* From 0 to `limit` - 1. Against 64 bits, the bias is too small to matter. */
static inline uint32_t random_below(uint32_t limit)
{
	return (uint32_t)(random_bits() % limit);
}
