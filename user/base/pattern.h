/* SPDX-License-Identifier: MIT */
/* Shell patterns for the names of links. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

enum {
	PATTERN_SIZE = 128, /* that of a link's alternative name */
};

bool pattern_has_wildcards(const char *text);

/* Fails for text that no link's name could match. */
int pattern_check(const char *pattern, struct error *error);

/* A name also matches a pattern that spells it, whatever characters it holds. */
bool pattern_matches(const char *pattern, const char *name);

/* Grows with the plain characters, then with the [...] sets, then with the '?'. Fits 24 bits. */
uint32_t pattern_exactness(const char *pattern);
