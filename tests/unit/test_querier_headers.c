// SPDX-License-Identifier: MIT
/* The querier's reading of a reply's headers. */
#include <errno.h>

#include "unit/check.h"
#include "wire/checksum.h"
#include "wire/request.h"

#define NONCE "12345678"
#define ZEROS_16 "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"
#define NAME_QUERY "\x8b\0\0\0\0\2\0\0" NONCE
#define NAME_REPLY "\x8c\0\0\0\0\2\0\1" NONCE
#define ECHO_REPLY "\x81\0\0\0" NONCE
#define IPV6_HEADER "\x60\0\0\0\0\x10\x3a\x40" ZEROS_16 ZEROS_16
#define UNREACHABLE6(code) "\1" code "\0\0\0\0\0\0" IPV6_HEADER NAME_QUERY
#define IPV4_HEADER "\x45\0\0\0\0\0\0\0\x40\1\0\0\0\0\0\0\0\0\0\0"
#define DOMAIN_REPLY "\x26\0\0\0wxyz"
#define UNREACHABLE4(code, type) "\3" code "\0\0\0\0\0\0" IPV4_HEADER type "\0\0\0wxyz"

static struct response response;
static uint8_t *packet;

/* Works on a copy of the exact size, and gives an IPv4 message its checksum. */
static bool read_packet(int family, const uint8_t *bytes, size_t size)
{
	free(packet);
	packet = memcpy(allocate(size, 1), bytes, size);
	if (family == AF_INET && size >= 4) {
		uint16_t checksum = (uint16_t)~checksum_sum(packet, size);

		memcpy(packet + offsetof(struct ni_domain_header, checksum), &checksum, 2);
	}
	return response_read(&response, family, packet, size);
}

/* Every shorter packet must be refused. */
static void assert_shortest(int family, const uint8_t *bytes, size_t size, const char *nonce)
{
	for (size_t shorter = 0; shorter < size; shorter++)
		assert_false(read_packet(family, bytes, shorter));
	assert_true(read_packet(family, bytes, size));
	assert_memory_equal(&response.nonce, nonce, sizeof(response.nonce));
}

static bool fits(enum question question, const char *destination, const char *source)
{
	struct request request = {.question = question};
	struct address from;

	assert_true(address_parse(&request.to.address, destination));
	assert_true(address_parse(&from, source));
	return response_fits(&response, &request, &from);
}

static void node_information(void **state)
{
	(void)state;
	assert_shortest(AF_INET6, LITERAL(NAME_REPLY), NONCE);
	assert_int_equal(response.flags, 1);
	assert_true(fits(QUESTION_NAME, "fe80::1", "fe80::1"));
	assert_true(fits(QUESTION_OWN_NAME, "2001:db8::", "2001:db8::1"));
	assert_false(fits(QUESTION_ECHO, "fe80::1", "fe80::1"));
	assert_false(fits(QUESTION_NAME, "ff02::1", "ff02::1"));
	assert_false(fits(QUESTION_NAME, "ff02::1", "::"));
	assert_false(read_packet(AF_INET6, LITERAL(NAME_QUERY)));
}

static void echo(void **state)
{
	(void)state;
	assert_shortest(AF_INET6, LITERAL(ECHO_REPLY), NONCE);
	assert_true(fits(QUESTION_ECHO, "ff02::1", "fe80::1"));
	assert_false(fits(QUESTION_NOOP, "fe80::1", "fe80::1"));
}

static void domain_name(void **state)
{
	(void)state;
	assert_shortest(AF_INET, LITERAL(DOMAIN_REPLY), "wxyz\0\0\0");
	assert_ptr_equal(response.origin, packet);
	assert_true(fits(QUESTION_NAME, "192.0.2.1", "192.0.2.1"));
	assert_false(fits(QUESTION_NAME, "192.0.2.1", "192.0.2.9"));
	assert_false(response_read(&response, AF_INET, LITERAL(DOMAIN_REPLY))); /* no checksum */
}

static void unreachable(void **state)
{
	(void)state;
	assert_shortest(AF_INET6, LITERAL(UNREACHABLE6("\0")), NONCE);
	assert_int_equal(response.error, ENETUNREACH);
	assert_true(fits(QUESTION_NAME, "2001:db8::1", "fe80::1"));
	assert_false(fits(QUESTION_NAME, "ff02::1", "fe80::1"));
	assert_shortest(AF_INET, LITERAL(UNREACHABLE4("\1", "\x25")), "wxyz\0\0\0");
	assert_int_equal(response.error, EHOSTUNREACH);
}

static void a_prohibited_echo_says_nothing_of_queries(void **state)
{
	(void)state;
	assert_true(read_packet(AF_INET, LITERAL(UNREACHABLE4("\x0d", "\x08"))));
	assert_false(fits(QUESTION_ECHO, "192.0.2.1", "192.0.2.9"));
	assert_true(read_packet(AF_INET, LITERAL(UNREACHABLE4("\1", "\x08"))));
	assert_true(fits(QUESTION_ECHO, "192.0.2.1", "192.0.2.9"));
}

static void time_exceeded_is_read_but_answers_nothing(void **state)
{
	(void)state;
	assert_shortest(AF_INET, LITERAL("\x0b\0\0\0\0\0\0\0" IPV4_HEADER "\x08\0\0\0wxyz"),
			"wxyz\0\0\0");
	assert_int_equal(response.kind, RESPONSE_TIME_EXCEEDED);
	assert_false(fits(QUESTION_ECHO, "192.0.2.1", "192.0.2.9"));
	assert_false(fits(QUESTION_NAME, "192.0.2.1", "192.0.2.1"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(node_information),
		cmocka_unit_test(echo),
		cmocka_unit_test(domain_name),
		cmocka_unit_test(unreachable),
		cmocka_unit_test(a_prohibited_echo_says_nothing_of_queries),
		cmocka_unit_test(time_exceeded_is_read_but_answers_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
