/* SPDX-License-Identifier: MIT */
/* Seeded randomness, from random(3). */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

static inline size_t below(size_t limit)
{
	return (size_t)random() % limit;
}

static inline bool one_in(size_t odds)
{
	return below(odds) == 0;
}

static inline void random_bytes(void *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((uint8_t *)bytes)[i] = (uint8_t)random();
}
