// SPDX-License-Identifier: MIT
#include "unit/check.h"
#include "unit/sample.h"
#include "wire/address.h"

static bool holds(bool (*predicate)(const struct address *), const char *text)
{
	struct address address = address_of(text);

	return predicate(&address);
}

static bool contains(const char *prefix_text, const char *address_text)
{
	struct prefix prefix = prefix_of(prefix_text);
	struct address address = address_of(address_text);

	return prefix_contains(&prefix, &address);
}

static const char *normal_form(const char *text)
{
	static char formatted[PREFIX_TEXT_SIZE];
	struct prefix prefix = prefix_of(text);

	return prefix_format(&prefix, formatted);
}

static void assert_refused(const char *text, const char *reason)
{
	struct prefix prefix;
	struct error error;

	assert_int_equal(prefix_parse(&prefix, text, &error), -1);
	assert_contains(error.text, reason);
}

static void ipv4_differs_from_its_mapped_form(void **state)
{
	struct address plain = address_of("192.0.2.1");
	struct address mapped = address_of("::ffff:192.0.2.1");

	(void)state;
	assert_false(address_equal(&plain, &mapped));
	assert_bytes(address_bytes(&plain), address_size(&plain), "\xc0\0\2\1");
	assert_false(contains("::/0", "192.0.2.1"));
	assert_false(contains("0.0.0.0/0", "::ffff:192.0.2.1"));
}

static void addresses_sort_by_family_and_then_by_value(void **state)
{
	const struct address sorted[] = {address_of("::2"), address_of("::100"),
					 address_of("ff02::1"), address_of("9.0.0.9"),
					 address_of("10.0.0.1")};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(sorted); i++)
		for (size_t j = 0; j < ARRAY_SIZE(sorted); j++)
			assert_int_equal(address_compare(&sorted[i], &sorted[j]) < 0, i < j);
}

static void classes_end_where_they_should(void **state)
{
	(void)state;
	assert_true(holds(address_is_unspecified, "::") &&
		    holds(address_is_unspecified, "0.0.0.0"));
	assert_false(holds(address_is_unspecified, "::ffff:0.0.0.0"));
	assert_true(holds(address_is_loopback, "::1") && holds(address_is_loopback, "127.255.0.1"));
	assert_false(holds(address_is_loopback, "::2") || holds(address_is_loopback, "128.0.0.1"));
	assert_true(holds(address_is_link_local, "febf::1"));
	assert_true(holds(address_is_link_local, "169.254.255.1"));
	assert_false(holds(address_is_link_local, "fec0::1"));
	assert_false(holds(address_is_link_local, "169.255.0.1"));
	assert_true(holds(address_is_multicast, "ff00::") &&
		    holds(address_is_multicast, "239.0.0.1"));
	assert_false(holds(address_is_multicast, "240.0.0.1"));
}

static void prefixes_are_printed_in_normal_form(void **state)
{
	(void)state;
	assert_string_equal(normal_form("2001:0DB8:0::/32"), "2001:db8::/32");
	assert_string_equal(normal_form("fe80::1"), "fe80::1/128");
	assert_string_equal(normal_form("192.0.2.1"), "192.0.2.1/32");
}

static void prefixes_need_not_end_on_a_byte(void **state)
{
	(void)state;
	assert_true(contains("fe80::/10", "febf:ffff::1"));
	assert_false(contains("fe80::/10", "fec0::"));
	assert_true(contains("2001:db8::2/127", "2001:db8::3"));
	assert_false(contains("2001:db8::2/128", "2001:db8::3"));
	assert_true(contains("192.0.2.128/25", "192.0.2.255"));
	assert_false(contains("192.0.2.128/25", "192.0.2.127"));
	assert_true(contains("0.0.0.0/0", "255.255.255.255"));
}

static void bad_prefixes_are_refused_with_a_reason(void **state)
{
	(void)state;
	assert_refused("", "not an address");
	assert_refused("/64", "not an address");
	assert_refused("192.0.2/24", "not an address");
	assert_refused("fe80::1%eth0", "not an address");
	assert_refused("0000:0000:0000:0000:0000:0000:0000:0000:0000:0000:0000/8",
		       "not an address");
	assert_refused("::/", "0 to 128");
	assert_refused("::/129", "0 to 128");
	assert_refused("10.0.0.0/33", "0 to 32");
	assert_refused("10.0.0.0/8x", "0 to 32");
	assert_refused("2001:db8::1/64", "did you mean 2001:db8::/64?");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ipv4_differs_from_its_mapped_form),
		cmocka_unit_test(addresses_sort_by_family_and_then_by_value),
		cmocka_unit_test(classes_end_where_they_should),
		cmocka_unit_test(prefixes_are_printed_in_normal_form),
		cmocka_unit_test(prefixes_need_not_end_on_a_byte),
		cmocka_unit_test(bad_prefixes_are_refused_with_a_reason),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
