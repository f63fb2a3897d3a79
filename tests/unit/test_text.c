// SPDX-License-Identifier: MIT
#include "base/text.h"
#include "unit/check.h"

static char out[64];

static const char *escaped(const uint8_t *bytes, size_t length)
{
	return text_escape(out, sizeof(out), bytes, length);
}

static void printable_text_is_kept(void **state)
{
	(void)state;
	assert_string_equal(escaped(LITERAL("a ~é€😀")), "a ~é€😀");
}

static void what_could_steer_a_terminal_is_escaped(void **state)
{
	(void)state;
	assert_string_equal(escaped(LITERAL("\33[2J\n\0\177")), "\\x1b[2J\\x0a\\x00\\x7f");
	assert_string_equal(escaped(LITERAL("\xc2\x9b")), "\\xc2\\x9b");
	assert_string_equal(escaped(LITERAL("\xe2\x80\x8f")), "\\xe2\\x80\\x8f");
}

static void invalid_utf8_is_escaped(void **state)
{
	(void)state;
	assert_string_equal(escaped(LITERAL("\x80z\xff")), "\\x80z\\xff");
	assert_string_equal(escaped(LITERAL("\xc3z\xe2\x82")), "\\xc3z\\xe2\\x82");
	/* An overlong slash, a surrogate, and one past the last code point. */
	assert_string_equal(escaped(LITERAL("\xc0\xaf")), "\\xc0\\xaf");
	assert_string_equal(escaped(LITERAL("\xed\xa0\x80")), "\\xed\\xa0\\x80");
	assert_string_equal(escaped(LITERAL("\xf4\x90\x80\x80")), "\\xf4\\x90\\x80\\x80");
}

static void a_full_buffer_cuts_between_characters(void **state)
{
	(void)state;
	assert_string_equal(text_escape(out, 4, LITERAL("a€")), "a");
	assert_string_equal(text_escape(out, 5, LITERAL("a\nb")), "a");
	assert_string_equal(text_escape(out, 1, LITERAL("a")), "");
	assert_string_equal(text_escape(out, TEXT_ESCAPED_SIZE(2), LITERAL("\n\n")), "\\x0a\\x0a");
}

static void numbers_are_read_strictly(void **state)
{
	static const char *const bad[] = {"", "5x", " 5", "5 ", "+5", "-0", "0x5", "1e1", "101"};
	uint64_t number = 0;

	(void)state;
	assert_true(text_to_number("0100", 100, &number));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(text_to_number(bad[i], 100, &number));
	assert_int_equal(number, 100);
}

static void numbers_never_wrap(void **state)
{
	uint64_t number;

	(void)state;
	assert_true(text_to_number("18446744073709551615", UINT64_MAX, &number));
	assert_int_equal(number, UINT64_MAX);
	assert_false(text_to_number("18446744073709551616", UINT64_MAX, &number));
	assert_false(text_to_number("184467440737095516150", UINT64_MAX, &number));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(printable_text_is_kept),
		cmocka_unit_test(what_could_steer_a_terminal_is_escaped),
		cmocka_unit_test(invalid_utf8_is_escaped),
		cmocka_unit_test(a_full_buffer_cuts_between_characters),
		cmocka_unit_test(numbers_are_read_strictly),
		cmocka_unit_test(numbers_never_wrap),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
