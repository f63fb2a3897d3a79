/* SPDX-License-Identifier: MIT */
/* cmocka, with assertions about messages. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* cmocka and base/error.h both define fail(). Tests call neither. */
#undef fail
#include <cmocka.h>
#undef fail

/* A failure shows both texts. */
#define assert_contains(text, part) assert_string_equal(strstr(text, part) ? (part) : (text), part)

#define assert_fails_with(call, error, part)         \
	do {                                         \
		assert_int_equal(call, -1);          \
		assert_contains((error).text, part); \
	} while (0)

#define assert_succeeds(call, error) assert_string_equal((call) ? (error).text : "", "")
