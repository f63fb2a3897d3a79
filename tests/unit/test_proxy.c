// SPDX-License-Identifier: MIT
#include "unit/assert_text.h"

#include <stdio.h>

#include "base/memory.h"
#include "config/proxy_file.h"
#include "unit/memory_file.h"

static struct proxy *proxy;
static struct error error;

static int load(const char *path)
{
	proxy_free(proxy);
	proxy = NULL;
	return proxy_file_read(path, &proxy, &error);
}

static void load_text(const char *text)
{
	assert_succeeds(load(memory_text_file(text)), error);
}

static size_t node_count(void)
{
	size_t count;

	proxy_nodes(proxy, &count);
	return count;
}

static const struct proxy_node *find(const char *subject)
{
	struct address address;
	struct name name;

	if (address_parse(&address, subject))
		return proxy_find_address(proxy, &address);
	assert_succeeds(name_parse(&name, subject, &error), error);
	return proxy_find_name(proxy, &name);
}

/* The names and then the addresses of the node that a subject means. */
static const char *describe(const char *subject)
{
	const struct proxy_node *node = find(subject);
	static char text[BUFSIZ];
	char item[NAME_TEXT_SIZE];
	FILE *out;

	if (!node)
		return "nothing";
	out = fmemopen(text, sizeof(text), "w");
	for (size_t i = 0; i < node->name_count; i++)
		fprintf(out, "%s ", name_format(&node->names[i], NAME_AS_ZONE_FILE, item));
	fputc('=', out);
	for (size_t i = 0; i < node->address_count; i++)
		fprintf(out, " %s", address_format(&node->addresses[i], item));
	fclose(out);
	return text;
}

static void a_null_proxy_is_empty(void **state)
{
	(void)state;
	assert_int_equal(load("/nonexistent"), -1);
	assert_int_equal(node_count(), 0);
	assert_null(find("printer"));
	assert_null(find("192.0.2.1"));
}

static void a_node_is_found_by_any_name_or_address(void **state)
{
	const char *subjects[] = {"printer.example.org", "PRINTER", "lp", "192.0.2.1",
				  "2001:db8::1"};

	(void)state;
	load_text("192.0.2.1 Printer.example.org lp\n192.0.2.2 nas\n2001:DB8::1 LP\n");
	for (size_t i = 0; i < ARRAY_SIZE(subjects); i++)
		assert_string_equal(describe(subjects[i]),
				    "Printer.example.org lp = 192.0.2.1 2001:db8::1");
	assert_null(find("printer.example"));
	assert_null(find("print"));
	assert_null(find("nas.example.org"));
	assert_null(find("::ffff:192.0.2.1"));
}

static void shared_names_join_lines_transitively_in_file_order(void **state)
{
	(void)state;
	load_text("192.0.2.1 a\n192.0.2.2 b\n192.0.2.9 z\n192.0.2.3 c\n"
		  "192.0.2.4 c d b\n192.0.2.5 d a\n");
	assert_int_equal(node_count(), 2);
	assert_string_equal(describe("c"),
			    "a b c d = 192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4 192.0.2.5");
	assert_string_equal(describe("z"), "z = 192.0.2.9");
}

static void repeats_are_listed_once(void **state)
{
	(void)state;
	load_text("192.0.2.1 a A a.\n192.0.2.1 a\n::ffff:192.0.2.1 a\n");
	assert_string_equal(describe("a"), "a = 192.0.2.1");
}

static void a_whole_name_wins_and_then_the_first_in_the_file(void **state)
{
	(void)state;
	load_text("192.0.2.1 x\n192.0.2.2 a.one b.one\n192.0.2.3 a\n192.0.2.1 x b.two\n"
		  "192.0.2.2 late\n");
	assert_string_equal(describe("a"), "a = 192.0.2.3");
	assert_string_equal(describe("b"), "a.one b.one = 192.0.2.2");
	assert_string_equal(describe("192.0.2.2"), "a.one b.one = 192.0.2.2");
	assert_string_equal(describe("late"), "late = 192.0.2.2");
}

static void a_stock_hosts_file_gives_only_its_machines(void **state)
{
	(void)state;
	load_text("127.0.0.1 localhost\n127.0.1.1 web1\n::1 localhost ip6-loopback\n"
		  "fe00::0 ip6-localnet\nff00::0 ip6-mcastprefix\nff02::1 ip6-allnodes\n"
		  "255.255.255.255 broadcasthost\n224.0.0.1 all\n0.0.0.0 *.ads.example\n:: any\n"
		  "::ffff:127.0.0.1 mapped\n"
		  "192.0.2.1 web1\n");
	assert_int_equal(node_count(), 1);
	assert_string_equal(describe("web1"), "web1 = 192.0.2.1");
}

static void the_file_is_read_as_people_save_it(void **state)
{
	(void)state;
	load_text("\ufeff# B\xfcro\r\n\r\n\t192.0.2.1\tbüro # 2nd floor\r\n192.0.2.2 nas#old");
	assert_string_equal(describe("xn--bro-hoa"), "xn--bro-hoa = 192.0.2.1");
	assert_string_equal(describe("nas"), "nas = 192.0.2.2");
}

static void bad_lines_are_explained(void **state)
{
	static const char *const cases[][2] = {
		{"\nnas 192.0.2.1", ":2: 'nas 192.0.2.1': the line must start with an IPv6 or"},
		{"192.0.2.256 nas", "must start with"},
		{"192.0.2.01 nas", "must start with"},
		{"192.0.2.1 # nas", "a name must follow"},
		{"192.0.2.1 a,b", "may hold only"},
		{"192.0.2.1 a..b", "empty"},
		{"192.0.2.1 b\xfcro", "international"},
		{"192.0.2.1 a 192.0.2.2 b", "a line of its own"},
		{"fe80::1%eth0 nas", "without a zone"},
		{"192.0.2.1/24 nas", "prefix length"},
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_fails_with(load(memory_text_file(cases[i][0])), error, cases[i][1]);
}

static void every_node_of_a_full_file_is_found(void **state)
{
	const char *pattern = "2001:db8::@ www.n@.example www.n@.test lp.n@\n";
	const struct proxy_node *nodes;
	char subject[NAME_TEXT_SIZE];
	size_t count;

	(void)state;
	assert_succeeds(load(memory_file_numbered(pattern, PROXY_ENTRIES_MAX, "")), error);
	nodes = proxy_nodes(proxy, &count);
	assert_int_equal(count, PROXY_ENTRIES_MAX);
	for (unsigned int i = 0; i < count; i++) {
		snprintf(subject, sizeof(subject), "2001:db8::%x", i);
		assert_ptr_equal(find(subject), &nodes[i]);
		snprintf(subject, sizeof(subject), "WWW.n%x.example", i);
		assert_ptr_equal(find(subject), &nodes[i]);
	}
	assert_ptr_equal(find("www"), &nodes[0]);
}

static void one_node_may_hold_every_address(void **state)
{
	(void)state;
	assert_succeeds(load(memory_file_numbered("2001:db8::@ a\n", PROXY_ENTRIES_MAX, "")),
			error);
	assert_int_equal(find("a")->address_count, PROXY_ENTRIES_MAX);
}

static void limits_are_refused_at_the_line_that_passes_them(void **state)
{
	(void)state;
	assert_fails_with(load(memory_file_numbered("::2 n@\n", PROXY_ENTRIES_MAX, "::2 x")), error,
			  ":20001: '::2 x': more than the limit of 20000 entries");
	assert_fails_with(
		load(memory_file_numbered("::2 a.@ b.@ c.@ d.@\n", PROXY_NAMES_MAX / 4, "::2 x")),
		error, ":15001: '::2 x': more than the limit of 60000 different names");
	assert_fails_with(
		load(memory_file_numbered("::2 g@ h@ h@.example\n", PROXY_LABELS_MAX / 2, "::2 x")),
		error, ":10001: '::2 x': more than the limit of 20000 different first labels");
	assert_fails_with(load(memory_file_numbered("::2 a n@\n", NAMES_MAX - 1, "::2 a x")), error,
			  ":64: '::2 a x': more than the limit of 64 names for one node");
}

static void a_line_may_hold_64_names(void **state)
{
	char line[BUFSIZ] = "192.0.2.1";

	(void)state;
	for (int i = 0; i < NAMES_MAX; i++)
		sprintf(strchr(line, '\0'), " n%d", i);
	load_text(line);
	assert_int_equal(find("n0")->name_count, NAMES_MAX);
	sprintf(strchr(line, '\0'), " more");
	assert_fails_with(load(memory_text_file(line)), error, "limit of 64 names");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_null_proxy_is_empty),
		cmocka_unit_test(a_node_is_found_by_any_name_or_address),
		cmocka_unit_test(shared_names_join_lines_transitively_in_file_order),
		cmocka_unit_test(repeats_are_listed_once),
		cmocka_unit_test(a_whole_name_wins_and_then_the_first_in_the_file),
		cmocka_unit_test(a_stock_hosts_file_gives_only_its_machines),
		cmocka_unit_test(the_file_is_read_as_people_save_it),
		cmocka_unit_test(bad_lines_are_explained),
		cmocka_unit_test(every_node_of_a_full_file_is_found),
		cmocka_unit_test(one_node_may_hold_every_address),
		cmocka_unit_test(limits_are_refused_at_the_line_that_passes_them),
		cmocka_unit_test(a_line_may_hold_64_names),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
