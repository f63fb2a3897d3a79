// SPDX-License-Identifier: MIT
/* Reading queries off the wire. */
#include "unit/asking.h"

/* A query's header, from its Code and the low byte of its Qtype. */
#define HEADER(code, qtype) "\x8b" code "\0\0\0" qtype "\0\0" NONCE
#define SIXTEEN_BYTES "0123456789abcdef"

static struct query query;

/* Reads from a copy of the exact size, so that AddressSanitizer sees any overrun. */
static bool read_from(const char *source_text, const uint8_t *message, size_t size)
{
	struct address source = address_of(source_text);
	struct address destination = address_of(source.family == AF_INET ? "192.0.2.1" : "fe80::1");
	uint8_t *copy = memcpy(allocate(size, 1), message, size);

	query_read(&query, &source, &destination, copy, size);
	free(copy);
	return query.well_formed;
}

static bool is_well_formed(const uint8_t *message, size_t size)
{
	return read_from("fe80::2", message, size);
}

static void fields_are_read_in_host_order(void **state)
{
	(void)state;
	assert_true(is_well_formed(LITERAL("\x8b\2\0\0\x12\x34\x56\x78" NONCE "\xc0\0\2\7")));
	assert_int_equal(query.qtype, 0x1234);
	assert_int_equal(query.flags, 0x5678);
	assert_int_equal(query.kind, NI_KIND_OTHER);
	assert_bytes(query.nonce, sizeof(query.nonce), NONCE);
	assert_int_equal(query.subject.form, SUBJECT_ADDRESS);
	assert_bytes(address_bytes(&query.subject.address), address_size(&query.subject.address),
		     "\xc0\0\2\7");
}

static void every_truncation_is_malformed(void **state)
{
	static const uint8_t by_address[] = HEADER("\0", "\2") SIXTEEN_BYTES;
	static const uint8_t by_name[] = HEADER("\1", "\2") "\4web1\3org\0";

	(void)state;
	for (size_t size = 0; size < sizeof(by_address); size++)
		assert_int_equal(is_well_formed(by_address, size), size == sizeof(by_address) - 1);
	for (size_t size = 0; size < sizeof(by_name); size++)
		assert_int_equal(is_well_formed(by_name, size), size == sizeof(by_name) - 1);
}

static void the_data_must_suit_the_code(void **state)
{
	(void)state;
	assert_false(is_well_formed(LITERAL(HEADER("\0", "\3") "four")));
	assert_false(is_well_formed(LITERAL(HEADER("\0", "\3") SIXTEEN_BYTES "!")));
	assert_false(is_well_formed(LITERAL(HEADER("\2", "\3") SIXTEEN_BYTES)));
	assert_false(is_well_formed(LITERAL(HEADER("\3", "\3") SIXTEEN_BYTES)));
	assert_int_equal(query.kind, NI_KIND_IPV6);
}

static void noop_ignores_code_and_data(void **state)
{
	(void)state;
	assert_true(is_well_formed(LITERAL(HEADER("\xff", "\0") "junk")));
	assert_int_equal(query.subject.form, SUBJECT_NONE);
}

static void only_qtype_1_and_unknown_ones_may_lack_a_subject(void **state)
{
	(void)state;
	assert_true(is_well_formed(LITERAL(HEADER("\1", "\1"))));
	assert_false(is_well_formed(LITERAL(HEADER("\1", "\2"))));
	assert_false(is_well_formed(LITERAL(HEADER("\1", "\3"))));
	assert_false(is_well_formed(LITERAL(HEADER("\1", "\4"))));
	assert_true(is_well_formed(LITERAL(HEADER("\1", "\5"))));
}

static void a_reply_is_no_query(void **state)
{
	(void)state;
	assert_false(is_well_formed(LITERAL("\x8c\0\0\0\0\0\0\0" NONCE)));
	assert_false(read_from("192.0.2.2", LITERAL("\x26\0\xd9\xff\0\0\0\0")));
}

static void the_source_must_be_unicast(void **state)
{
	(void)state;
	assert_false(read_from("::", LITERAL(HEADER("\1", "\0"))));
	assert_false(read_from("ff02::1", LITERAL(HEADER("\1", "\0"))));
	assert_false(read_from("0.0.0.0", LITERAL(DOMAIN_REQUEST)));
	assert_false(read_from("224.0.0.1", LITERAL(DOMAIN_REQUEST)));
	assert_false(read_from("255.255.255.255", LITERAL(DOMAIN_REQUEST)));
	assert_true(read_from("223.255.255.1", LITERAL(DOMAIN_REQUEST)));
}

static void domain_requests_need_code_0_and_a_right_checksum(void **state)
{
	(void)state;
	assert_true(read_from("192.0.2.2", LITERAL("\x25\0\xda\xff\0\0\0\0")));
	assert_int_equal(query.kind, NI_KIND_DOMAIN);
	assert_false(read_from("192.0.2.2", LITERAL("\x25\0\xda\xfe\0\0\0\0")));
	assert_false(read_from("192.0.2.2", LITERAL("\x25\1\xda\xfe\0\0\0\0")));
	assert_false(read_from("192.0.2.2", LITERAL("\x25\0\xda\xff\0\0\0")));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(fields_are_read_in_host_order),
		cmocka_unit_test(every_truncation_is_malformed),
		cmocka_unit_test(the_data_must_suit_the_code),
		cmocka_unit_test(noop_ignores_code_and_data),
		cmocka_unit_test(only_qtype_1_and_unknown_ones_may_lack_a_subject),
		cmocka_unit_test(a_reply_is_no_query),
		cmocka_unit_test(the_source_must_be_unicast),
		cmocka_unit_test(domain_requests_need_code_0_and_a_right_checksum),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
