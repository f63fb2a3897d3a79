// SPDX-License-Identifier: MIT
#include <resolv.h>

#include "unit/chance.h"
#include "unit/check.h"
#include "unit/sample.h"
#include "wire/name.h"

#define LABEL_61 "0123456789012345678901234567890123456789012345678901234567890"
#define LABEL_63 LABEL_61 "12"
#define LONGEST_NAME LABEL_63 "." LABEL_63 "." LABEL_63 "." LABEL_61

static const char *normal_form(const char *text)
{
	static char formatted[NAME_TEXT_SIZE];
	struct name name = name_of(text);

	return name_format(&name, NAME_AS_ZONE_FILE, formatted);
}

static void assert_refused(const char *text, const char *reason)
{
	struct error error;
	struct name name;

	assert_int_equal(name_parse(&name, text, &error), -1);
	assert_contains(error.text, reason);
}

static bool matches(const char *own, const char *subject)
{
	const struct name names[] = {name_of(own), name_of(subject)};

	return name_matches(&names[0], &names[1]);
}

static const char *read_subject(const uint8_t *data, size_t size)
{
	static char formatted[NAME_TEXT_SIZE];
	struct name name;

	return name_read_subject(&name, data, size)
		       ? name_format(&name, NAME_AS_ZONE_FILE, formatted)
		       : NULL;
}

static void names_keep_their_case_and_lose_a_closing_dot(void **state)
{
	(void)state;
	assert_string_equal(normal_form("Web-1._a.ORG."), "Web-1._a.ORG");
	assert_string_equal(normal_form(LONGEST_NAME), LONGEST_NAME);
	assert_int_equal(name_of("web1.").labels, 1);
}

static void international_names_become_a_labels(void **state)
{
	(void)state;
	assert_string_equal(normal_form("Bücher.example"), "xn--bcher-kva.example");
	assert_string_equal(normal_form("bu\u0308cher"), "xn--bcher-kva");
	assert_string_equal(normal_form("straße.example"), "xn--strae-oqa.example");
}

static void bad_names_are_refused_with_a_reason(void **state)
{
	(void)state;
	assert_refused("", "empty");
	assert_refused(".", "empty");
	assert_refused("a..b", "empty");
	assert_refused("a b", "only letters");
	assert_refused("a\\.b", "only letters");
	assert_refused(LABEL_63 "x", "longer than 63");
	assert_refused(LONGEST_NAME "x", "longer than 253");
	assert_refused("\xff", "international");
}

static void one_label_matches_the_start_and_several_the_whole(void **state)
{
	(void)state;
	assert_true(matches("web1.example.org", "WEB1"));
	assert_true(matches("Web1", "web1"));
	assert_true(matches("web1.example.org", "web1.EXAMPLE.org"));
	assert_false(matches("web1.example.org", "web"));
	assert_false(matches("web", "web1"));
	assert_false(matches("web1.example.org", "web1.example"));
	assert_false(matches("web1.example.org", "example.org"));
	assert_false(matches("web1", "web1.example.org"));
}

static void keys_are_folded_or_cut_to_one_label(void **state)
{
	struct name name = name_of("AZaz_.Org");
	struct name folded = name_folded(&name);
	struct name first = name_first_label(&name);

	(void)state;
	assert_bytes(folded.wire, folded.size, "\5azaz_\3org\0");
	assert_bytes(first.wire, first.size, "\5AZaz_\0");
	assert_int_equal(first.labels, 1);
}

static void subjects_end_in_one_zero_or_two(void **state)
{
	(void)state;
	assert_string_equal(read_subject(LITERAL("\4web1\0")), "web1");
	assert_string_equal(read_subject(LITERAL("\4web1\0\0")), "web1");
	assert_string_equal(read_subject(LITERAL("\4web1\3org\0\0")), "web1.org");
	assert_null(read_subject(LITERAL("\4web1")));
	assert_null(read_subject(LITERAL("\4web1\0\0\0")));
	assert_null(read_subject(LITERAL("\4web1\0x")));
}

static void broken_subjects_are_refused(void **state)
{
	(void)state;
	assert_null(read_subject(LITERAL("")));
	assert_null(read_subject(LITERAL("\0\0")));
	assert_null(read_subject(LITERAL("\7web1\0")));
	assert_null(read_subject(LITERAL("\4web1\xc0\0")));
	assert_null(read_subject(LITERAL("\100" LABEL_63 "x\0")));
	assert_non_null(read_subject(
		LITERAL("\77" LABEL_63 "\77" LABEL_63 "\77" LABEL_63 "\75" LABEL_61 "\0")));
	assert_null(read_subject(
		LITERAL("\77" LABEL_63 "\77" LABEL_63 "\77" LABEL_63 "\76" LABEL_61 "x\0")));
}

static void odd_bytes_in_a_subject_are_printed_as_escapes(void **state)
{
	(void)state;
	assert_string_equal(read_subject(LITERAL("\4\33.\0\377\0")), "\\027\\.\\000\\255");
}

static void names_are_compressed_only_to_fit_and_single_labels_never(void **state)
{
	const struct name names[] = {name_of("a.org"), name_of("org"), name_of("b.org")};
	uint8_t data[20];
	size_t size = names_write(names, ARRAY_SIZE(names), false, data, 0, sizeof(data)).used;

	(void)state;
	assert_bytes(data, size, "\1a\3org\0\3org\0\0\1b\3org\0");
	size = names_write(names, ARRAY_SIZE(names), false, data, 0, sizeof(data) - 1).used;
	assert_bytes(data, size, "\1a\3org\0\3org\0\0\1b\xc0\2");
}

static void a_name_that_fits_in_no_way_causes_no_compression(void **state)
{
	const struct name names[] = {name_of("a.org"), name_of("b.org"), name_of("too-long.org")};
	uint8_t data[16];
	struct names_written written =
		names_write(names, ARRAY_SIZE(names), false, data, 0, sizeof(data));

	(void)state;
	assert_bytes(data, written.used, "\1a\3org\0\1b\3org\0");
	assert_int_equal(written.left_out, 1 << 2);
}

static void no_pointer_leads_to_a_name_that_did_not_fit(void **state)
{
	const struct name names[] = {name_of("much-too-long.org"), name_of("too-long-also"),
				     name_of("a.org"), name_of("b.org")};
	uint8_t data[11];
	size_t size = names_write(names, ARRAY_SIZE(names), false, data, 0, sizeof(data)).used;

	(void)state;
	assert_bytes(data, size, "\1a\3org\0\1b\xc0\2");
}

static void groups_come_from_the_folded_first_label(void **state)
{
	static const char *const expected[] = {"ff02::2:fff2:be5b", "ff02::2:f2be:5bb7",
					       "ff02::2:81d1:c295"};
	struct name name = name_of("WEB1.example.org");
	struct in6_addr groups[NAME_GROUPS];

	(void)state;
	name_groups(&name, groups);
	for (size_t i = 0; i < NAME_GROUPS; i++) {
		struct address group = address_of(expected[i]);

		assert_memory_equal(&groups[i], &group.in6, sizeof(group.in6));
	}
}

/* Labels of every length, closing zeros and pointers, and now and then any byte. */
static void fill_with_names(uint8_t *message, size_t size)
{
	random_bytes(message, size);
	for (size_t at = 0; at + 1 < size;) {
		size_t target = one_in(2) ? 0 : below(size + 2);

		if (one_in(8)) {
			ns_put16(NS_CMPRSFLGS << 8 | target, message + at);
			at += NS_INT16SZ;
		} else if (one_in(30)) {
			at++;
		} else {
			message[at] = one_in(8) ? 0 : (uint8_t)below(NS_MAXLABEL + 2);
			at += message[at] + 1U;
		}
	}
}

static void names_unpack_as_glibc_unpacks_them(void **state)
{
	size_t unpacked = 0, longest = 0;

	(void)state;
	for (size_t round = 0; round < 50000; round++) {
		size_t size = 1 + below(600), at = one_in(2) ? 0 : below(size), taken;
		uint8_t *message = test_malloc(size), wire[NS_MAXCDNAME];
		struct name name, expected;
		int length;

		fill_with_names(message, size);
		length = ns_name_unpack(message, message + size, message + at, wire, sizeof(wire));
		taken = name_unpack(&name, message, message + size, message + at);
		test_free(message);
		assert_int_equal(taken, length < 0 ? 0 : length);
		if (!taken)
			continue;
		name_from_wire(&expected, wire);
		assert_memory_equal(&name, &expected, sizeof(name));
		unpacked++;
		longest += name.size == NS_MAXCDNAME;
	}
	assert_true(unpacked > 5000 && longest);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_keep_their_case_and_lose_a_closing_dot),
		cmocka_unit_test(international_names_become_a_labels),
		cmocka_unit_test(bad_names_are_refused_with_a_reason),
		cmocka_unit_test(one_label_matches_the_start_and_several_the_whole),
		cmocka_unit_test(keys_are_folded_or_cut_to_one_label),
		cmocka_unit_test(subjects_end_in_one_zero_or_two),
		cmocka_unit_test(broken_subjects_are_refused),
		cmocka_unit_test(odd_bytes_in_a_subject_are_printed_as_escapes),
		cmocka_unit_test(names_are_compressed_only_to_fit_and_single_labels_never),
		cmocka_unit_test(a_name_that_fits_in_no_way_causes_no_compression),
		cmocka_unit_test(no_pointer_leads_to_a_name_that_did_not_fit),
		cmocka_unit_test(names_unpack_as_glibc_unpacks_them),
		cmocka_unit_test(groups_come_from_the_folded_first_label),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
