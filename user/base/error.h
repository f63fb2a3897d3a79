/* SPDX-License-Identifier: MIT */
/* A failure travels up as one sentence, and is printed once, by whoever gives up. */
#pragma once

#include "base/text.h"

struct error {
	char text[STRING_SIZE];
};

/* In place of an error whose text nobody will read. */
#define IGNORE_ERROR (&(struct error){""})

/* strerror(), and for a limit that the operator can raise, how to. */
struct string error_cause(int number);

/* Appends error_cause(number) unless that is 0. Leaves errno as it was. */
void error_set(struct error *error, int number, const char *format, ...) PRINTF_LIKE(3, 4);

/* Puts "CONTEXT: " before the text that is there. */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

#define error_append(error, separator, ...) text_append((error)->text, separator, __VA_ARGS__)

/* These describe a failure and evaluate to -1. fail_errno() appends the cause in errno. */
#define fail(error, ...) (error_set(error, 0, __VA_ARGS__), -1)
#define fail_errno(error, ...) (error_set(error, ERROR_FROM_ERRNO, __VA_ARGS__), -1)
#define fail_within(error, ...) (error_prefix(error, __VA_ARGS__), -1)

/* For a socket's options and control messages, whose memory has a limit of its own. */
#define fail_socket_option(error, ...) (error_set(error, ERROR_FROM_SOCKET_OPTION, __VA_ARGS__), -1)

enum {
	ERROR_FROM_ERRNO = -1,
	ERROR_FROM_SOCKET_OPTION = -2,
};
