// SPDX-License-Identifier: MIT
/* Errors and the log. */
#include <errno.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "unit/check.h"

/* What `action` writes to standard error. It runs in a child, since the log has state. */
static const char *logged_by(void (*action)(void))
{
	static char text[4096];
	FILE *file = tmpfile();
	pid_t child = fork();

	if (child == 0) {
		dup2(fileno(file), STDERR_FILENO);
		action();
		_exit(EXIT_SUCCESS);
	}
	assert_int_equal(waitpid(child, NULL, 0), child);
	rewind(file);
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);
	return text;
}

static void log_odd_text(void)
{
	log_warning("%s", "one\nnixdp: two\33[2J");
}

static void flood_the_log(void)
{
	log_throttle();
	for (int i = 1; i <= 1000; i++)
		log_info("%d", i);
	log_error("last word");
}

static void an_error_gathers_its_context(void **state)
{
	struct error error;

	(void)state;
	errno = ENOENT;
	assert_int_equal(fail_errno(&error, "cannot open %s", "a"), -1);
	assert_int_equal(errno, ENOENT);
	assert_int_equal(fail_within(&error, "eth%d", 0), -1);
	assert_string_equal(error.text, "eth0: cannot open a: No such file or directory");
}

static void a_long_error_is_cut_at_its_end(void **state)
{
	struct error error;

	(void)state;
	error_set(&error, ENOENT, "%05000d", 0);
	error_prefix(&error, "eth0");
	assert_int_equal(strlen(error.text), sizeof(error.text) - 1);
	assert_memory_equal(error.text, "eth0: 000", strlen("eth0: 000"));
}

static void a_message_is_one_safe_line(void **state)
{
	(void)state;
	assert_string_equal(logged_by(log_odd_text),
			    "nixdp: warning: one\\x0anixdp: two\\x1b[2J\n");
}

static void a_throttled_log_stops_after_20_but_keeps_errors(void **state)
{
	(void)state;
	assert_contains(
		logged_by(flood_the_log),
		"nixdp: 20\n"
		"nixdp: warning: too many messages; holding back routine ones for up to a minute\n"
		"nixdp: last word\n");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_error_gathers_its_context),
		cmocka_unit_test(a_long_error_is_cut_at_its_end),
		cmocka_unit_test(a_message_is_one_safe_line),
		cmocka_unit_test(a_throttled_log_stops_after_20_but_keeps_errors),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
