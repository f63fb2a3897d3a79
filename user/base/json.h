/* SPDX-License-Identifier: MIT */
/* JSON strings that are valid and safe to print, whatever they were made from. */
#pragma once

#include <jansson.h>

/* Escapes as text_escape() does. NULL becomes null. */
json_t *json_text(const char *text);

/* One value a line, so that a stream of them is easy to read. Times keep their microseconds. */
#define JSON_LINE_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(16))

/* Makes jansson run out of memory as allocate() does, where it would leave a value out. */
void json_prepare(void);

void print_json_line(const json_t *value);
