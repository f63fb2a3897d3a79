/* SPDX-License-Identifier: MIT */
/* Text: building it, reading it strictly, and printing it safely whoever wrote it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))
#define TEXT_ESCAPED_SIZE(length) (4 * (length) + 1)

enum {
	STRING_SIZE = 1024,
};

/* Room for a sentence or two. What does not fit is cut. */
struct string {
	char text[STRING_SIZE];
};

/* The arguments may point into the string. */
void string_set(struct string *string, const char *format, ...) PRINTF_LIKE(2, 3);

/* Adds to the text, after `separator` unless it is empty. The arguments may point into it. */
void text_append(char text[STRING_SIZE], const char *separator, const char *format, ...)
	PRINTF_LIKE(3, 4);

#define string_append(string, separator, ...) text_append((string)->text, separator, __VA_ARGS__)

bool text_is_ascii(const char *text);

/*
 * The size of the UTF-8 character at `bytes`, or 0 unless it is printable. Unicode's categories C
 * (control, format, private, unassigned) and Z (separators) are not, but for the space. Nor are the
 * characters that it calls ignorable.
 */
size_t text_printable_size(const uint8_t *bytes, size_t length);

/*
 * Copies bytes as valid UTF-8 that can't steer a terminal: what is not printable becomes \xNN.
 * Stops where `out` is full. Returns `out`.
 */
const char *text_escape(char *out, size_t size, const void *bytes, size_t length);

/* Moves past the digits, adding them to the end of `*number`. False for none, or an overflow. */
bool text_take_digits(const char **text, uint64_t *number);

/* Reads a decimal number from 0 to `max`. Signs, spaces and suffixes are errors. */
bool text_to_number(const char *text, uint64_t max, uint64_t *number);
