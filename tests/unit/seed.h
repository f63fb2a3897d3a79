/* SPDX-License-Identifier: MIT */
/* Lets a fuzzer of binary messages have seeds that are text. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/*
 * %NN stands for any byte and a newline for none. Updates `size`, and returns memory of exactly
 * that size, so that the sanitizer sees any overrun. The caller frees it.
 */
uint8_t *seed_decode(const uint8_t *text, size_t *size);
