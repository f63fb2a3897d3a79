/* SPDX-License-Identifier: MIT */
/* cmocka, with assertions about bytes. */
#pragma once

#include <stdlib.h>

#include "base/memory.h"
#include "unit/assert_text.h"

/* A string literal as two arguments: its bytes and their number, without the closing zero. */
#define LITERAL(text) (const uint8_t *)(text), sizeof(text) - 1

#define assert_bytes(actual, size, literal)                  \
	do {                                                 \
		assert_int_equal(size, sizeof(literal) - 1); \
		assert_memory_equal(actual, literal, size);  \
	} while (0)
