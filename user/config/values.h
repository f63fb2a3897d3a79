/* SPDX-License-Identifier: MIT */
/* Reads values in the many ways that people write them. Letter case never matters. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

/* The position of `value` in "a|b|c", or -1. Blanks, '-' and '_' do not count. */
int value_choose(const char *choices, const char *value, struct error *error);

bool value_is_none(const char *value); /* or no, off, false */
bool value_is_yes(const char *value);  /* or on, true */

/* 100, 100/s; none or unlimited for 0. */
int value_rate(uint32_t *per_second, uint32_t max, const char *value, struct error *error);

/* 500, 500ms, 1.5 s, 2min; none for 0. */
int value_duration(uint32_t *ms, uint32_t max, const char *value, struct error *error);
