// SPDX-License-Identifier: MIT
#include "unit/assert_text.h"

#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/config.h"
#include "config/proxy_file.h"
#include "unit/memory_file.h"

/* Pairs of key and value. */
#define FLAGS(...) ((const char *const[]){__VA_ARGS__, NULL})

static struct settings settings;
static struct error error;

static struct used_names used_names;

static int load_with(const struct flags *flags, const char *interface)
{
	const struct link_names link = {interface, &used_names, 0};
	struct config *config = config_read(flags, &error);
	struct proxy *proxy = NULL;
	bool failed =
		!config || (!interface && config_check_proxies(config, &error)) ||
		config_settings(config, interface ? &link : NULL, &settings, NULL, &error) ||
		(settings.proxy_path[0] && proxy_file_read(settings.proxy_path, &proxy, &error));

	proxy_free(proxy);
	config_free(config);
	return failed ? -1 : 0;
}

static int load_path(const char *path, const char *interface, const char *const *pairs)
{
	struct flags *flags = flags_new();
	int result = flags_set_config(flags, path, &error);

	for (; pairs && *pairs && !result; pairs += 2)
		result = flags_add(flags, setting_find(pairs[0]), pairs[1], &error);
	if (!result)
		result = load_with(flags, interface);
	flags_free(flags);
	return result;
}

static void load(const char *text, const char *const *pairs)
{
	assert_succeeds(load_path(memory_text_file(text), "eth0", pairs), error);
}

/* The names, and then the rules as +PREFIX or -PREFIX. */
static const char *lists(void)
{
	static char text[BUFSIZ];
	char item[NAME_TEXT_SIZE];
	FILE *out = fmemopen(text, sizeof(text), "w");

	for (size_t i = 0; i < settings.name_count; i++)
		fprintf(out, "%s ", name_format(&settings.names[i], NAME_AS_ZONE_FILE, item));
	fputc('|', out);
	for (size_t i = 0; i < settings.policy.rule_count; i++)
		fprintf(out, " %c%s", settings.policy.rules[i].allow ? '+' : '-',
			prefix_format(&settings.policy.rules[i].prefix, item));
	fclose(out);
	return text;
}

static void the_defaults_are_the_safe_ones(void **state)
{
	(void)state;
	load("", NULL);
	assert_int_equal(settings.mode, MODE_AUTO);
	assert_string_equal(lists(), "|");
	assert_int_equal(settings.policy.qtypes, 0x1f);
	assert_false(settings.policy.refuse_silently);
	assert_false(settings.policy.answer_privacy_addresses);
	assert_false(settings.policy.icmp4);
	assert_int_equal(settings.policy.multicast, MULTICAST_ALL);
	assert_string_equal(settings.policy.dialect->name, "rfc4620");
	assert_int_equal(settings.rate_limit, 10000);
	assert_int_equal(settings.source_rate_limit, 1000);
	assert_int_equal(settings.multicast_delay_ms, 10000);
	assert_string_equal(settings.user, "nobody");
	assert_string_equal(settings.proxy_path, "");
	assert_int_equal(settings.hide_count, 0);
}

static void every_key_sets_its_own_field(void **state)
{
	(void)state;
	load("mode=none\nname=a\nallow=::/0\ndeny=192.0.2.1\nrefuse=drop\nqtypes=name, 4\n"
	     "privacy-addresses=answer\nrate-limit=1000000000\nsource-rate-limit=0\n"
	     "multicast=groups\nmulticast-delay=7\ndialect=draft-09\nproxy=/dev/null\nicmp4=yes\n"
	     "user=daemon\nhide=docker*\n",
	     NULL);
	assert_int_equal(settings.mode, MODE_NONE);
	assert_string_equal(lists(), "a | +::/0 -192.0.2.1/32");
	assert_int_equal(settings.policy.qtypes, 1 << NI_QTYPE_NAME | 1 << NI_QTYPE_IPV4);
	assert_true(settings.policy.refuse_silently);
	assert_true(settings.policy.answer_privacy_addresses);
	assert_true(settings.policy.icmp4);
	assert_int_equal(settings.policy.multicast, MULTICAST_GROUPS);
	assert_string_equal(settings.policy.dialect->name, "draft-09");
	assert_int_equal(settings.rate_limit, 1000000000);
	assert_int_equal(settings.source_rate_limit, 0);
	assert_int_equal(settings.multicast_delay_ms, 7);
	assert_string_equal(settings.user, "daemon");
	assert_string_equal(settings.proxy_path, "/dev/null");
	assert_string_equal(settings.hide[0], "docker*");
}

static void choices_stand_for_the_values_of_the_same_name(void **state)
{
	const char *qtypes[NI_QTYPE_COUNT] = {"noop", "qtypes", "name", "ipv6", "ipv4"};

	(void)state;
	for (enum mode mode = 0; mode < MODE_COUNT; mode++) {
		load("", FLAGS("mode", mode_name(mode)));
		assert_int_equal(settings.mode, mode);
		assert_string_equal(setting_choice(&settings, SETTING_MODE).text, mode_name(mode));
	}
	for (size_t i = 0; i < DIALECT_COUNT; i++) {
		load("", FLAGS("dialect", dialects[i].name));
		assert_ptr_equal(settings.policy.dialect, &dialects[i]);
	}
	for (size_t i = 0; i < NI_QTYPE_COUNT; i++) {
		load("", FLAGS("qtypes", qtypes[i]));
		assert_int_equal(settings.policy.qtypes, 1U << i);
	}
	load("qtypes = none", NULL);
	assert_int_equal(settings.policy.qtypes, 0);
	load("multicast = off", NULL);
	assert_int_equal(settings.policy.multicast, MULTICAST_OFF);
}

static void a_section_beats_general_settings_and_a_flag_beats_both(void **state)
{
	(void)state;
	load("rate-limit=1\nsource-rate-limit=1\nmulticast-delay=1\n"
	     "[eth0]\nsource-rate-limit=2\nmulticast-delay=2\n"
	     "[eth1]\nrate-limit=9\nname=other\ndeny=::/0\nproxy=/nonexistent\n",
	     FLAGS("multicast-delay", "3"));
	assert_int_equal(settings.rate_limit, 1);
	assert_int_equal(settings.source_rate_limit, 2);
	assert_int_equal(settings.multicast_delay_ms, 3);
	assert_string_equal(lists(), "|");
}

static void names_and_allow_are_replaced_while_deny_adds_up(void **state)
{
	const char *text =
		"name=a\nallow=::1\ndeny=::2\n"
		"[eth0]\nname=b, c\nallow=::3\n[eth1]\n[eth0]\nname=B\nname=d\ndeny=::4\n";

	(void)state;
	load(text, NULL);
	assert_string_equal(lists(), "b c d | -::2/128 +::3/128 -::4/128");
	load(text,
	     FLAGS("name", "e", "name", "f", "allow", "::5", "allow", "::5,::6", "deny", "::7"));
	assert_string_equal(lists(), "e f | -::2/128 -::4/128 +::5/128 +::6/128 -::7/128");
}

static void assert_rate_of(const char *interface, const char *text, uint32_t rate)
{
	assert_succeeds(load_path(memory_text_file(text), interface, NULL), error);
	assert_int_equal(settings.rate_limit, rate);
}

static void the_more_exact_section_wins_wherever_it_stands(void **state)
{
	static const char *const exact_first[] = {"eth10",    "eth1[0-9]", "eth1?", "eth1*",
						  "eth[!2]*", "ETH*",      "e*",    "*"};
	char text[BUFSIZ];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(exact_first); i++) {
		for (size_t j = i + 1; j < ARRAY_SIZE(exact_first); j++) {
			snprintf(text, sizeof(text), "[%s]\nrate-limit=1\n[%s]\nrate-limit=2",
				 exact_first[i], exact_first[j]);
			assert_rate_of("eth10", text, 1);
			snprintf(text, sizeof(text), "[%s]\nrate-limit=2\n[%s]\nrate-limit=1",
				 exact_first[j], exact_first[i]);
			assert_rate_of("eth10", text, 1);
		}
	}
	assert_rate_of("eth0", "[e*]\nrate-limit=1\n[*0]\nrate-limit=2", 2);
	assert_rate_of("wan0", "rate-limit=3\n[eth*] # [x]\nrate-limit=1", 3);
}

static void each_section_that_matches_is_a_level(void **state)
{
	(void)state;
	load("hide=a*\n[eth0]\nname=c\nhide=b\n[eth*]\nname=b\nallow=::1\ndeny=::2\n[*]\nname=a\ndeny=::3\n",
	     FLAGS("hide", "c, b"));
	assert_string_equal(lists(), "c | -::3/128 +::1/128 -::2/128");
	assert_int_equal(settings.hide_count, 3);
}

static void a_former_name_counts_for_less_than_the_present_one(void **state)
{
	(void)state;
	used_names_add(&used_names, "old0");
	load("[eth0]\nname=a\n[old0]\nname=b\ndeny=::1", NULL);
	assert_string_equal(lists(), "a | -::1/128");
	assert_rate_of("eth0", "[eth*]\nrate-limit=1\n[old*]\nrate-limit=2", 1);
	used_names_add(&used_names, "mid0");
	load("[mid0]\nname=a\ndeny=::2\n[old0]\nname=b\ndeny=::1", NULL);
	assert_string_equal(lists(), "a | -::1/128 -::2/128");
	for (char name[] = "a"; name[0] < 'z'; name[0]++)
		assert_true(used_names_add(&used_names, name));
	assert_false(used_names_add(&used_names, "y"));
	assert_rate_of("eth0", "[old0]\nrate-limit=1\n[mid0]\nrate-limit=2", 1);
	used_names = (struct used_names){0};
}

static void flags_can_undo_the_file(void **state)
{
	(void)state;
	load("icmp4\nallow=::/0\nproxy=/nonexistent\nqtypes=name",
	     FLAGS("icmp4", "no", "allow", "none", "proxy", "none", "qtypes", "noop"));
	assert_false(settings.policy.icmp4);
	assert_string_equal(lists(), "|");
	assert_string_equal(settings.proxy_path, "");
	assert_int_equal(settings.policy.qtypes, 1 << NI_QTYPE_NOOP);
	load("icmp4 = off", FLAGS("icmp4", NULL));
	assert_true(settings.policy.icmp4);
}

static void the_delay_follows_the_dialect_unless_it_is_given(void **state)
{
	(void)state;
	load("", FLAGS("dialect", "draft-11"));
	assert_int_equal(settings.multicast_delay_ms, 1000);
	load("multicast-delay = 0", FLAGS("dialect", "draft-11"));
	assert_int_equal(settings.multicast_delay_ms, 0);
}

static void the_file_is_read_as_people_save_it(void **state)
{
	(void)state;
	load("\ufeff; caf\xe9\r\n  MODE\t=\tGeneric  # why\r\n\r\nRate_Limit = \"5\" ; why\r\n"
	     "ICMP4 # on\r\n [ ETH0 ] # uplink\r\nName='Web1.Example.ORG , bücher'",
	     NULL);
	assert_int_equal(settings.mode, MODE_GENERIC);
	assert_int_equal(settings.rate_limit, 5);
	assert_true(settings.policy.icmp4);
	assert_string_equal(lists(), "Web1.Example.ORG xn--bcher-kva |");
}

static void other_spellings_mean_the_same(void **state)
{
	static const char *const cases[][2] = {
		{"name = a b,\tc, ,", "name = a,b,c"},
		{"deny = ::1 ::2,", "deny = ::1,::2"},
		{"qtypes = name ipv6", "qtypes = 2,3"},
		{"qtypes = name\nqtypes = ALL", ""},
		{"deny = none\nhide = off\nallow = no\nproxy = off\nicmp4 = none", ""},
		{"proxy = /dev/null\nproxy = No", ""},
		{"multicast = no", "multicast = off"},
		{"multicast = none", "multicast = off"},
		{"multicast = off\nmulticast = yes", ""},
		{"rate-limit = none\nsource-rate-limit = off", "rate-limit=0\nsource-rate-limit=0"},
		{"rate-limit = unlimited", "rate-limit = 0"},
		{"rate-limit = 50/s", "rate-limit = 50"},
		{"multicast-delay = 2s", "multicast-delay = 2000"},
		{"multicast-delay = 500 ms", "multicast-delay = 500"},
		{"multicast-delay = 0.25 Seconds", "multicast-delay = 250"},
		{"multicast-delay = 10min", "multicast-delay = 600000"},
		{"multicast-delay = off", "multicast-delay = 0"},
		{"dialect = Draft 09", "dialect = draft-09"},
		{"dialect = draft11", "dialect = draft-11"},
		{"dialect = RFC 4620", ""},
		{"[all]\nname = a\n[DEFAULT]\nrefuse = drop", "name = a\nrefuse = drop"},
		{"[global]\nname = a\n[eth1]\nname = b", "name = a"},
		{"[eth0]\nname = b\n[General]\nname = a\ndeny = ::1", "name = b\ndeny = ::1"},
	};
	static struct settings usual;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		load(cases[i][1], NULL);
		memset(settings.config_path, 0, sizeof(settings.config_path));
		memcpy(&usual, &settings, sizeof(usual));
		load(cases[i][0], NULL);
		memset(settings.config_path, 0, sizeof(settings.config_path));
		assert_memory_equal(&usual, &settings, sizeof(usual));
	}
}

static void bad_lines_are_explained_in_any_section(void **state)
{
	static const char *const cases[][2] = {
		{"\ncolour = red", ":2: 'colour = red': unknown key"},
		{"foreground = yes", "unknown key"},
		{"= 1", "unknown key"},
		{"mode native", "expected 'key = value'"},
		{"mode", "a value is missing"},
		{"name = # nothing", "a value is missing"},
		{"name = \"a", "closing quote is missing"},
		{"name = \"a\", \"b\"", "text follows"},
		{"[eth1]\nmode = fast", ":2: 'mode = fast': expected one of auto|native|"},
		{"[eth0", "alone on its line"},
		{"[eth0] mode = none", "alone on its line"},
		{"[]", "one interface"},
		{"[eth*, en*]", "one name or pattern"},
		{"[eth[0-9]", "has no ']'"},
		{"[eth[0-9]] x", "alone on its line"},
		{"[eth0, eth1]", "one interface"},
		{"[sixteen-letters-]", "one interface"},
		{"[eth1]\n[global]\nmode = x", ":3: 'mode = x'"},
		{"[eth0]\n[Eth0]", "only in case"},
		/* General settings and the form of headings come first, in the file's order. */
		{"[eth1]\ncolour = red\n[global]\nmode = x", ":4: 'mode = x'"},
		{"[eth1]\ncolour = red\n[eth2", ":3: '[eth2'"},
		{"mode = x\n[eth2", ":1: 'mode = x'"},
		{"[eth1]\nmode = x\ncolour = red", ":2: 'mode = x'"},
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_fails_with(load_path(memory_text_file(cases[i][0]), "eth0", NULL), error,
				  cases[i][1]);
}

static void bad_values_are_explained(void **state)
{
	static const char *const cases[][3] = {
		{"rate-limit", "5x", "--rate-limit '5x': expected a whole number"},
		{"rate-limit", "-1", "whole number"},
		{"rate-limit", "+1", "whole number"},
		{"rate-limit", "1,000", "whole number"},
		{"rate-limit", "0x10", "whole number"},
		{"rate-limit", "1000000001", "from 0 to 1000000000"},
		{"source-rate-limit", "18446744073709551617", "whole number"},
		{"multicast-delay", "600001", "from 0 to 600000"},
		{"mode", "nat", "expected one of"},
		{"mode", "auto|native", "expected one of"},
		{"icmp4", "maybe", "yes or no"},
		{"qtypes", "name,5", "5: expected one of noop|"},
		{"qtypes", ",", "no item"},
		{"multicast-delay", "10.000", "whole number of milliseconds"},
		{"multicast-delay", "0.0005s", "whole number of milliseconds"},
		{"multicast-delay", "11min", "from 0 to 600000"},
		{"multicast-delay", "2h", "such as 2s"},
		{"multicast-delay", "s", "such as 2s"},
		{"multicast-delay", "18446744073709551616s", "from 0 to 600000"},
		{"rate-limit", "5/min", "whole number"},
		{"mode", "off", "two things"},
		{"refuse", "no", "expected one of"},
		{"privacy-addresses", "off", "expected one of"},
		{"name", "", "missing"},
		{"name", "a/b", "may hold only"},
		{"allow", "2001:db8::1/32", "did you mean 2001:db8::/32?"},
		{"deny", "::/129", "from 0 to 128"},
		{"deny", "::1 nobody", "nobody: not an address"},
		{"hide", "br-{a}*", "without quotes, commas or braces"},
		{"hide", "eth0:1", "no link's name holds"},
		{"user", "root", "ID 0"},
		{"user", "nixdp-no-such-user", "no such user"},
		{"user", "0", "ID 0"},
		{"user", "4294967295", "from 1 to 4294967294"},
		{"user", "4294967296", "from 1 to 4294967294"},
		{"user", "-1", "no such user"},
		{"user", "1000x", "no such user"},
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_fails_with(load_path("/dev/null", "eth0", FLAGS(cases[i][0], cases[i][1])),
				  error, cases[i][2]);
}

static void lists_stop_at_their_limits(void **state)
{
	const char *path = memory_file_numbered("deny=::@\n", POLICY_RULES_MAX, "");

	(void)state;
	assert_succeeds(load_path(path, "eth0", NULL), error);
	assert_fails_with(load_path(path, "eth0", FLAGS("allow", "::/0")), error, "limit of 128");
	path = memory_file_numbered("deny=::@\n", POLICY_RULES_MAX, "[eth1]\nallow=::/0");
	assert_fails_with(load_path(path, "eth0", NULL), error, ":130: ");
	path = memory_file_numbered("[eth1]\ndeny=::@\n[global]\ndeny=::1:@\n", POLICY_RULES_MAX,
				    "");
	assert_fails_with(load_path(path, "eth0", NULL), error, ":2: 'deny=::0': more than");
	path = memory_file_numbered("name=n@\n", NAMES_MAX, "name=x");
	assert_fails_with(load_path(path, "eth0", NULL), error, ":65: 'name=x': more than");
	path = memory_file_numbered("hide=h@\n", HIDE_MAX, "[eth1]\nhide=x");
	assert_fails_with(load_path(path, "eth0", NULL), error, "limit of 32");
	path = memory_file_numbered("[v@*]\n", 257, "");
	assert_fails_with(load_path(path, "eth0", NULL), error, ":257: ");
	/* Each section has limits of its own. */
	path = memory_file_numbered("[v@]\nname=n@\ndeny=::@\n", 1000, "");
	assert_succeeds(load_path(path, "v3e7", NULL), error);
	assert_string_equal(lists(), "n3e7 | -::3e7/128");
}

static void a_path_in_the_file_starts_at_the_file(void **state)
{
	(void)state;
	assert_fails_with(load_path(memory_text_file("proxy = a b#c"), "eth0", NULL), error,
			  "cannot read " MEMORY_FILE_DIRECTORY "/a b#c: No such file");
	assert_fails_with(load_path(memory_text_file("proxy = 'a #b' #c"), "eth0", NULL), error,
			  "/a #b: No such file");
}

static void a_path_in_a_flag_outlives_the_working_directory(void **state)
{
	struct flags *flags;

	(void)state;
	assert_int_equal(chdir("/dev"), 0);
	flags = flags_new();
	assert_succeeds(flags_set_config(flags, "null", &error), error);
	assert_succeeds(flags_add(flags, SETTING_PROXY, "null", &error), error);
	assert_int_equal(chdir("/"), 0);
	assert_succeeds(load_with(flags, "eth0"), error);
	assert_string_equal(settings.config_path, "/dev/null");
	assert_string_equal(settings.proxy_path, "/dev/null");
	flags_free(flags);
}

static void a_named_file_must_exist(void **state)
{
	(void)state;
	assert_fails_with(load_path("/nonexistent", "eth0", NULL), error,
			  "cannot read /nonexistent: No such file");
}

static void without_an_interface_every_proxy_file_is_read(void **state)
{
	(void)state;
	assert_fails_with(load_path(memory_text_file("[eth1]\nproxy = /nonexistent"), NULL, NULL),
			  error, ":2: 'proxy = /nonexistent': cannot read");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_defaults_are_the_safe_ones),
		cmocka_unit_test(every_key_sets_its_own_field),
		cmocka_unit_test(choices_stand_for_the_values_of_the_same_name),
		cmocka_unit_test(a_section_beats_general_settings_and_a_flag_beats_both),
		cmocka_unit_test(names_and_allow_are_replaced_while_deny_adds_up),
		cmocka_unit_test(the_more_exact_section_wins_wherever_it_stands),
		cmocka_unit_test(each_section_that_matches_is_a_level),
		cmocka_unit_test(a_former_name_counts_for_less_than_the_present_one),
		cmocka_unit_test(flags_can_undo_the_file),
		cmocka_unit_test(the_delay_follows_the_dialect_unless_it_is_given),
		cmocka_unit_test(the_file_is_read_as_people_save_it),
		cmocka_unit_test(other_spellings_mean_the_same),
		cmocka_unit_test(bad_lines_are_explained_in_any_section),
		cmocka_unit_test(bad_values_are_explained),
		cmocka_unit_test(lists_stop_at_their_limits),
		cmocka_unit_test(a_path_in_the_file_starts_at_the_file),
		cmocka_unit_test(a_path_in_a_flag_outlives_the_working_directory),
		cmocka_unit_test(a_named_file_must_exist),
		cmocka_unit_test(without_an_interface_every_proxy_file_is_read),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
