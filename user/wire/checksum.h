/* SPDX-License-Identifier: MIT */
/* The Internet checksum (RFC 1071). Sums stay in network byte order, so none is ever swapped. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The one's-complement sum. Its complement is the checksum; a valid message sums to all ones. */
uint16_t checksum_sum(const void *bytes, size_t size);
