// SPDX-License-Identifier: MIT
#include "unit/assert_text.h"

#include "base/memory.h"
#include "host/hostname.h"
#include "unit/memory_file.h"

static struct error problem;

static const char *resolve(const char *node_name, const char *hosts_path)
{
	static char text[NAME_TEXT_SIZE];
	struct name name;

	return hostname_resolve(&name, node_name, hosts_path, &problem)
		       ? name_format(&name, NAME_AS_ZONE_FILE, text)
		       : "unusable";
}

static const char *web1_with(const char *hosts)
{
	return resolve("web1", memory_text_file(hosts));
}

static void placeholders_and_invalid_names_are_unusable(void **state)
{
	const char *names[] = {"", "(none)", "localhost", "LocalHost.localdomain", "a b", "a..b"};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		assert_string_equal(resolve(names[i], NULL), "unusable");
	assert_string_equal(resolve("localhost2", NULL), "localhost2");
}

static void the_first_line_that_has_the_name_gives_the_domain(void **state)
{
	(void)state;
	assert_string_equal(web1_with("127.0.1.1 web1.example.org web1\n::2 web1.late web1\n"),
			    "web1.example.org");
	assert_string_equal(web1_with("::1 web1\n::2 WEB1 Web1.Example.org. web1.other\n"),
			    "Web1.Example.org");
	assert_string_equal(web1_with("\ufeff127.0.1.1\tweb1.example.org\tweb1\r\n"),
			    "web1.example.org");
}

static void other_machines_names_are_not_taken(void **state)
{
	(void)state;
	assert_string_equal(web1_with("192.0.2.1 web1.elsewhere.example\n"), "web1");
	assert_string_equal(web1_with("127.0.0.1 localhost.localdomain localhost web1\n"), "web1");
	assert_string_equal(web1_with("192.0.2.1 web10.example.org web1\n"), "web1");
	assert_string_equal(web1_with("#::2 web1.old web1\n::2 web1 # web1.old\n"), "web1");
}

static void junk_in_the_hosts_file_is_passed_over(void **state)
{
	(void)state;
	assert_string_equal(web1_with("junk web1.junk web1\n::3\n::2 *! web1.example.org web1\n"),
			    "web1.example.org");
}

static void a_qualified_name_stays_as_it_is(void **state)
{
	(void)state;
	assert_string_equal(resolve("web1.lab", memory_text_file("::2 web1.lab.example web1.lab")),
			    "web1.lab");
}

static void an_unreadable_hosts_file_leaves_the_bare_name(void **state)
{
	(void)state;
	assert_string_equal(resolve("web1", "/"), "web1");
	assert_non_null(strstr(problem.text, "cannot read /: not a regular file"));
}

static void a_second_refresh_reports_no_change(void **state)
{
	struct hostname hostname = {0};
	bool changed = hostname_refresh(&hostname);

	(void)state;
	assert_int_equal(changed, hostname.usable);
	assert_false(hostname_refresh(&hostname));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(placeholders_and_invalid_names_are_unusable),
		cmocka_unit_test(the_first_line_that_has_the_name_gives_the_domain),
		cmocka_unit_test(other_machines_names_are_not_taken),
		cmocka_unit_test(junk_in_the_hosts_file_is_passed_over),
		cmocka_unit_test(a_qualified_name_stays_as_it_is),
		cmocka_unit_test(an_unreadable_hosts_file_leaves_the_bare_name),
		cmocka_unit_test(a_second_refresh_reports_no_change),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
