// SPDX-License-Identifier: MIT
#include "unit/assert_text.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/lines.h"
#include "unit/memory_file.h"

#define FILE_OF(literal) memory_file(literal, sizeof(literal) - 1)

static char seen[2 * LINES_LENGTH_MAX];
static struct error error;

static int collect(void *context, char *line, struct error *cause)
{
	size_t used = strlen(seen);

	(void)context;
	if (strncmp(line, "bad", strlen("bad")) == 0) {
		line[0] = '\0';
		error_set(cause, 0, "the cause");
		return -1;
	}
	snprintf(seen + used, sizeof(seen) - used, "<%s>", line);
	return strcmp(line, "stop") == 0 ? LINES_STOP : 0;
}

static int read_lines(const char *path)
{
	seen[0] = '\0';
	return lines_read(path, collect, NULL, &error);
}

static void assert_lines(const char *path, const char *expected)
{
	assert_succeeds(read_lines(path), error);
	assert_string_equal(seen, expected);
}

static void every_kind_of_line_end_is_read(void **state)
{
	(void)state;
	assert_lines(FILE_OF("a\nb\n"), "<a><b>");
	assert_lines(FILE_OF("a\r\nb\r\n"), "<a><b>");
	assert_lines(FILE_OF("a\rb\r"), "<a><b>");
	assert_lines(FILE_OF("a\r\r\nb"), "<a><b>");
}

static void blanks_and_empty_lines_are_dropped(void **state)
{
	(void)state;
	assert_lines(FILE_OF("\n \t\n\t a  b \t\n\f\n"), "<a  b>");
	assert_lines(FILE_OF("\u00a0x\u00a0"), "<x>");
	assert_lines(FILE_OF(""), "");
	assert_lines("/dev/null", "");
}

static void byte_order_marks_are_dropped(void **state)
{
	(void)state;
	assert_lines(FILE_OF("\ufeffx\n\ufeffy"), "<x><y>");
	assert_lines(FILE_OF("\ufeff"), "");
}

static void utf16_and_utf32_are_converted(void **state)
{
	(void)state;
	assert_lines(FILE_OF("\xff\xfex\0\r\0\n\0\xfc\0"), "<x><ü>");
	assert_lines(FILE_OF("\xfe\xff\0x\0\n\x20\xac\xd8\x3d\xde\x00"), "<x><€\U0001f600>");
	assert_lines(FILE_OF("\xff\xfe\0\0x\0\0\0"), "<x>");
	assert_lines(FILE_OF("\0\0\xfe\xff\0\0\0x"), "<x>");
}

static void broken_or_unmarked_utf16_is_refused_by_name(void **state)
{
	(void)state;
	assert_fails_with(read_lines(FILE_OF("\xff\xfex\0y")), error, "not valid UTF-16LE");
	assert_fails_with(read_lines(FILE_OF("\xfe\xff\xde\x00")), error, "not valid UTF-16BE");
	assert_fails_with(read_lines(FILE_OF("\xfe\xff\xd8\x3d")), error, "not valid UTF-16BE");
	assert_fails_with(read_lines(FILE_OF("\xfe\xff\xd8\x3d\0x")), error, "not valid UTF-16BE");
	assert_fails_with(read_lines(FILE_OF("\0\0\xfe\xff\0\x11\0\0")), error,
			  "not valid UTF-32BE");
	assert_fails_with(read_lines(FILE_OF("\0\0\xfe\xff\0\0\xd8\x3d")), error,
			  "not valid UTF-32BE");
	assert_fails_with(read_lines(FILE_OF("x\0y\0")), error, "UTF-16 with no byte-order mark");
}

static void a_nul_byte_never_hides_the_rest(void **state)
{
	(void)state;
	assert_fails_with(read_lines(FILE_OF("a\nb\0c\n")), error, ":2: a NUL byte");
	assert_fails_with(read_lines(FILE_OF("a\n\0")), error, ":2: a NUL byte");
}

static void an_error_gives_file_line_and_text(void **state)
{
	const char *path = FILE_OF("a\r\n\r\n\rbad line\r\nz\n");
	char expected[sizeof(error.text)];

	(void)state;
	snprintf(expected, sizeof(expected), "%s:4: 'bad line': the cause", path);
	assert_int_equal(read_lines(path), -1);
	assert_string_equal(error.text, expected);
	assert_string_equal(seen, "<a>");
}

static void a_long_bad_line_leaves_room_for_the_cause(void **state)
{
	(void)state;
	assert_fails_with(read_lines(memory_file_numbered("bad", 2000, "")), error,
			  "bad...': the cause");
}

static void a_handler_can_stop(void **state)
{
	(void)state;
	assert_lines(FILE_OF("a\nstop\nbad\n"), "<a><stop>");
}

static void a_line_is_whole_up_to_the_limit_and_refused_past_it(void **state)
{
	(void)state;
	assert_succeeds(read_lines(memory_file_numbered("x", LINES_LENGTH_MAX, "\r\n")), error);
	assert_int_equal(strlen(seen), LINES_LENGTH_MAX + strlen("<>"));
	assert_fails_with(read_lines(memory_file_numbered("x", LINES_LENGTH_MAX + 1, "")), error,
			  "longer than the limit of 16384 bytes");
}

static void a_file_past_the_limit_is_refused_unread(void **state)
{
	const char *path = FILE_OF("stop\n");

	(void)state;
	assert_int_equal(truncate(path, LINES_FILE_MAX), 0);
	assert_lines(path, "<stop>");
	assert_int_equal(truncate(path, LINES_FILE_MAX + 1), 0);
	assert_fails_with(read_lines(path), error, "larger than the limit of 16 MiB");
	assert_int_equal(truncate(path, 1LL << 40), 0);
	assert_fails_with(read_lines(path), error, "larger than the limit of 16 MiB");
}

static void only_regular_files_are_read(void **state)
{
	char directory[] = "/tmp/nixdp-test-XXXXXX", fifo[sizeof(directory) + sizeof("/fifo")];

	(void)state;
	assert_non_null(mkdtemp(directory));
	snprintf(fifo, sizeof(fifo), "%s/fifo", directory);
	assert_fails_with(read_lines(fifo), error, "/fifo: No such file");
	assert_int_equal(mkfifo(fifo, S_IRWXU), 0);
	assert_fails_with(read_lines(fifo), error, "not a regular file");
	assert_fails_with(read_lines(directory), error, "not a regular file");
	assert_fails_with(read_lines("/dev/zero"), error, "not a regular file");
	assert_int_equal(unlink(fifo) || rmdir(directory), 0);
}

static void words_end_at_a_comment(void **state)
{
	char spaced[] = " one\t two # three", joined[] = "one#two three", *rest = spaced;

	(void)state;
	assert_string_equal(lines_word(&rest), "one");
	assert_string_equal(lines_word(&rest), "two");
	assert_null(lines_word(&rest));
	assert_null(lines_word(&rest));
	rest = joined;
	assert_string_equal(lines_word(&rest), "one");
	assert_null(lines_word(&rest));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_kind_of_line_end_is_read),
		cmocka_unit_test(blanks_and_empty_lines_are_dropped),
		cmocka_unit_test(byte_order_marks_are_dropped),
		cmocka_unit_test(utf16_and_utf32_are_converted),
		cmocka_unit_test(broken_or_unmarked_utf16_is_refused_by_name),
		cmocka_unit_test(a_nul_byte_never_hides_the_rest),
		cmocka_unit_test(an_error_gives_file_line_and_text),
		cmocka_unit_test(a_long_bad_line_leaves_room_for_the_cause),
		cmocka_unit_test(a_handler_can_stop),
		cmocka_unit_test(a_line_is_whole_up_to_the_limit_and_refused_past_it),
		cmocka_unit_test(a_file_past_the_limit_is_refused_unread),
		cmocka_unit_test(only_regular_files_are_read),
		cmocka_unit_test(words_end_at_a_comment),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
