// SPDX-License-Identifier: MIT
/* The querier's reading of a reply's Data. */
#include "unit/check.h"
#include "wire/answer.h"

#define TTL_0 "\0\0\0\0"
#define TTL_60 "\0\0\0\x3c"
#define TTL_NEGATIVE "\x80\0\0\0"
#define DOCUMENTATION_IPV6 "\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\1"
#define LABEL_63 "\077abcdefghijklmnopqrstuvwxyzabcdefghijklmnopqrstuvwxyzabcdefghijk"

static struct answer answer;

/* Works on a copy of the exact size, so that the sanitizer sees any overrun. */
static enum answer_status read_as(enum ni_qtype qtype, struct response response,
				  const uint8_t *data, size_t size)
{
	uint8_t *copy = memcpy(allocate(size, 1), data, size);

	response.origin = response.data = copy;
	response.size = size;
	answer_free(&answer);
	answer_read(&answer, qtype, &response);
	free(copy);
	return answer.status;
}

static enum answer_status read_data(enum ni_qtype qtype, uint16_t flags, const uint8_t *data,
				    size_t size)
{
	return read_as(qtype, (struct response){.qtype = qtype, .flags = flags}, data, size);
}

/* `expected` has a space after each name. */
static void assert_names(const uint8_t *data, size_t size, const char *expected)
{
	char all[2 * NAME_TEXT_SIZE], text[NAME_TEXT_SIZE];
	char *end = all;

	assert_int_equal(read_data(NI_QTYPE_NAME, 0, data, size), ANSWER_GIVEN);
	*end = '\0';
	for (size_t i = 0; i < answer.name_count; i++)
		end = stpcpy(stpcpy(end, name_format(&answer.names[i], NAME_AS_WORD, text)), " ");
	assert_string_equal(all, expected);
}

static void assert_malformed(enum ni_qtype qtype, const uint8_t *data, size_t size)
{
	assert_int_equal(read_data(qtype, 0, data, size), ANSWER_MALFORMED);
}

static void assert_address(size_t position, const char *expected, int32_t ttl)
{
	char text[ADDRESS_TEXT_SIZE];

	assert_true(position < answer.address_count);
	assert_string_equal(address_format(&answer.addresses[position].address, text), expected);
	assert_int_equal(answer.addresses[position].ttl, ttl);
}

static void names_end_in_one_zero_or_two(void **state)
{
	(void)state;
	assert_names(LITERAL(TTL_0 "\4web1\0\0"), "web1 ");
	assert_names(LITERAL(TTL_0 "\4web1\0"), "web1 ");
	assert_names(LITERAL(TTL_0 "\4web1\3org\0"), "web1.org ");
	assert_names(LITERAL(TTL_0 "\4web1\3org\0\0\3www\0\0\1x\1y\0"), "web1.org www x.y ");
}

static void names_may_be_compressed_counted_or_absent(void **state)
{
	(void)state;
	assert_names(LITERAL(TTL_0 "\4web1\3org\0\3www\xc0\x09"), "web1.org www.org ");
	assert_names(LITERAL(TTL_0 "\x08web1.org"), "web1.org ");
	assert_names(LITERAL(TTL_0), "");
	assert_names(LITERAL(TTL_0 "\0\0"), "");
}

static void broken_names_are_malformed(void **state)
{
	(void)state;
	assert_malformed(NI_QTYPE_NAME, LITERAL(""));
	assert_malformed(NI_QTYPE_NAME, LITERAL("\0\0\0"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\xc0\4"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\1x\xc0\4"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\xc0\6\xc0\4"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\1x\xc0\x40"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\1x\xc0"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\4web1\0\0\7cut"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\x41x\0"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 "\4x..y"));
	assert_malformed(NI_QTYPE_NAME, LITERAL(TTL_0 LABEL_63 LABEL_63 LABEL_63 LABEL_63 "\0"));
}

static void names_are_escaped(void **state)
{
	(void)state;
	assert_names(LITERAL(TTL_0 "\4\x1b\n\0\xff\0"), "\\x1b\\x0a\\x00\\xff ");
	assert_names(LITERAL(TTL_0 "\5. ,\\x\2\xc3\xa9\0"), "\\x2e\\x20\\x2c\\x5cx.\xc3\xa9 ");
}

static void a_names_ttl_counts_only_with_its_flag(void **state)
{
	(void)state;
	read_data(NI_QTYPE_NAME, NI_FLAG_TTL_VALID, LITERAL(TTL_60 "\1x\0\0"));
	assert_int_equal(answer.name_ttl, 60);
	read_data(NI_QTYPE_NAME, NI_FLAG_TTL_VALID, LITERAL(TTL_0 "\1x\0\0"));
	assert_int_equal(answer.name_ttl, 0);
	read_data(NI_QTYPE_NAME, NI_FLAG_TTL_VALID, LITERAL(TTL_NEGATIVE "\1x\0\0"));
	assert_int_equal(answer.name_ttl, TTL_NONE);
	read_data(NI_QTYPE_NAME, 0, LITERAL(TTL_60 "\1x\0\0"));
	assert_int_equal(answer.name_ttl, TTL_NONE);
}

static void addresses_come_with_their_ttls(void **state)
{
	(void)state;
	read_data(NI_QTYPE_IPV6, NI_FLAG_TRUNCATED, LITERAL(TTL_60 DOCUMENTATION_IPV6));
	assert_address(0, "2001:db8::1", 60);
	assert_true(answer.truncated);
	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\xc0\0\2\1" TTL_NEGATIVE "\x0a\0\0\1"));
	assert_address(0, "192.0.2.1", TTL_NONE);
	assert_address(1, "10.0.0.1", TTL_NONE);
	assert_false(answer.truncated);
	assert_int_equal(read_data(NI_QTYPE_IPV4, 0, LITERAL("")), ANSWER_GIVEN);
}

static void ragged_lists_are_malformed(void **state)
{
	(void)state;
	assert_malformed(NI_QTYPE_IPV6, LITERAL(DOCUMENTATION_IPV6));
	assert_malformed(NI_QTYPE_IPV6, LITERAL(TTL_0 DOCUMENTATION_IPV6 "\0"));
	assert_malformed(NI_QTYPE_IPV4, LITERAL(TTL_0 "\xc0\0\2"));
	assert_malformed(NI_QTYPE_SUPPORTED, LITERAL("\0\0\x0f"));
}

static void long_lists_are_cut_and_say_so(void **state)
{
	static const uint8_t name[] = {1, 'x', 0};
	uint8_t data[8 * (ANSWER_ADDRESSES_MAX + 1)] = {0};

	(void)state;
	read_data(NI_QTYPE_IPV4, 0, data, sizeof(data));
	assert_int_equal(answer.address_count, ANSWER_ADDRESSES_MAX);
	assert_true(answer.truncated);
	for (size_t i = 0; i <= NAMES_MAX; i++)
		memcpy(data + NI_TTL_SIZE + i * sizeof(name), name, sizeof(name));
	read_data(NI_QTYPE_NAME, 0, data, NI_TTL_SIZE + (NAMES_MAX + 1) * sizeof(name));
	assert_int_equal(answer.name_count, NAMES_MAX);
	assert_true(answer.truncated);
}

static void a_host_name_of_any_length_and_form_is_no_list(void **state)
{
	static const enum ni_qtype qtypes[] = {NI_QTYPE_SUPPORTED, NI_QTYPE_IPV6, NI_QTYPE_IPV4};

	(void)state;
	for (uint8_t length = 1; length <= NS_MAXLABEL; length++) {
		uint8_t data[NI_TTL_SIZE + 1 + NS_MAXLABEL + 2] = {[NI_TTL_SIZE] = length};

		memset(data + NI_TTL_SIZE + 1, 'x', length);
		for (size_t zeros = 0; zeros <= 2; zeros++)
			for (size_t i = 0; i < ARRAY_SIZE(qtypes); i++)
				assert_int_equal(read_data(qtypes[i], 0, data,
							   NI_TTL_SIZE + 1U + length + zeros),
						 ANSWER_NAME_INSTEAD);
	}
}

static void addresses_that_start_like_a_name_are_addresses(void **state)
{
	(void)state;
	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\x0bxyz" TTL_0 "\x0bxyz"));
	assert_int_equal(answer.status, ANSWER_GIVEN);
	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\3xyz" TTL_0 "\3xyz"));
	assert_int_equal(answer.status, ANSWER_GIVEN);
}

static void the_nodes_name_decides_what_could_be_either(void **state)
{
	struct answer names;

	(void)state;
	read_data(NI_QTYPE_NAME, 0, LITERAL(TTL_0 "\3MAC\3lan\0"));
	names = answer;
	answer = (struct answer){0};

	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\3mac"));
	answer_disambiguate(&answer, &names);
	assert_int_equal(answer.status, ANSWER_NAME_INSTEAD);

	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\3xyz"));
	answer_disambiguate(&answer, &(struct answer){.status = ANSWER_NONE});
	assert_int_equal(answer.status, ANSWER_NAME_INSTEAD);
	answer_disambiguate(&answer, &names);
	assert_int_equal(answer.status, ANSWER_GIVEN);
	assert_address(0, "3.120.121.122", TTL_NONE);
	assert_int_equal(answer.name_count, 0);
	answer_free(&names);

	read_data(NI_QTYPE_IPV4, 0, LITERAL(TTL_0 "\3xyz"));
	answer_disambiguate(&answer, &(struct answer){.status = ANSWER_REFUSED});
	assert_int_equal(answer.status, ANSWER_GIVEN);
}

static void a_refusal_that_holds_a_name_is_freebsds_answer(void **state)
{
	struct response response = {.code = NI_REPLY_REFUSED, .qtype = NI_QTYPE_IPV4};

	(void)state;
	assert_int_equal(read_as(NI_QTYPE_IPV4, response, LITERAL(TTL_0 "\7bsd.lan")),
			 ANSWER_NAME_INSTEAD);
	assert_int_equal(read_as(NI_QTYPE_IPV4, response, LITERAL("")), ANSWER_REFUSED);
}

static void the_code_comes_before_the_data_except_in_noop(void **state)
{
	static const enum answer_status by_code[] = {ANSWER_GIVEN, ANSWER_REFUSED,
						     ANSWER_UNKNOWN_QTYPE, ANSWER_MALFORMED};

	(void)state;
	for (size_t code = 0; code < ARRAY_SIZE(by_code); code++) {
		struct response response = {.code = (uint8_t)code, .qtype = NI_QTYPE_NAME};

		assert_int_equal(read_as(NI_QTYPE_NAME, response, LITERAL(TTL_0)), by_code[code]);
		response.qtype = NI_QTYPE_NOOP;
		assert_int_equal(read_as(NI_QTYPE_NOOP, response, LITERAL("")), ANSWER_GIVEN);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_end_in_one_zero_or_two),
		cmocka_unit_test(names_may_be_compressed_counted_or_absent),
		cmocka_unit_test(broken_names_are_malformed),
		cmocka_unit_test(names_are_escaped),
		cmocka_unit_test(a_names_ttl_counts_only_with_its_flag),
		cmocka_unit_test(addresses_come_with_their_ttls),
		cmocka_unit_test(ragged_lists_are_malformed),
		cmocka_unit_test(long_lists_are_cut_and_say_so),
		cmocka_unit_test(a_host_name_of_any_length_and_form_is_no_list),
		cmocka_unit_test(addresses_that_start_like_a_name_are_addresses),
		cmocka_unit_test(the_nodes_name_decides_what_could_be_either),
		cmocka_unit_test(a_refusal_that_holds_a_name_is_freebsds_answer),
		cmocka_unit_test(the_code_comes_before_the_data_except_in_noop),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
