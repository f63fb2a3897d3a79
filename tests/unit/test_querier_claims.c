// SPDX-License-Identifier: MIT
/* The querier's reading of ARP replies and Neighbor Advertisements. */
#include "querier/neighbours.h"
#include "unit/check.h"

#define OUR_MAC "\2\0\0\0\0\1"
#define THEIR_MAC "\2\0\0\0\0\2"
#define GROUP_MAC "\1\0\x5e\0\0\1"
#define ARP(operation, sender, target) \
	"\0\1\x08\0\6\4\0" operation sender "\xc0\0\2\2" target "\xc0\0\2\1"
#define TARGET "\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\2"
#define ADVERT(flags) "\x88\0\0\0" flags "\0\0\0" TARGET
#define SOLICITED "\x40"
#define SOLICITED_OVERRIDE "\x60"
#define ROUTER_SOLICITED_OVERRIDE "\xe0"
#define OVERRIDE "\x20"
#define MAC_OPTION(mac) "\2\1" mac
#define NONCE_OPTION "\x0e\1nonce!"

static struct claim claim;

static void assert_claim(const char *address)
{
	char text[ADDRESS_TEXT_SIZE];

	assert_string_equal(address_format(&claim.at.address, text), address);
	assert_memory_equal(claim.mac, THEIR_MAC, ETH_ALEN);
}

static bool read_arp(const uint8_t *bytes, size_t size)
{
	return arp_read(&claim, &(struct link){.mac = OUR_MAC}, bytes, size);
}

static bool read_advert(const char *to, const uint8_t *bytes, size_t size)
{
	struct icmp_packet packet = {.message = bytes, .size = size};

	assert_true(address_parse(&packet.destination, to));
	return ndp_read(&claim, &packet);
}

static void only_a_whole_arp_reply_to_us_counts(void **state)
{
	(void)state;
	assert_true(read_arp(LITERAL(ARP("\2", THEIR_MAC, OUR_MAC))));
	assert_claim("192.0.2.2");
	assert_false(read_arp(LITERAL(ARP("\2", THEIR_MAC, OUR_MAC)) - 1));
	assert_false(read_arp(LITERAL(ARP("\1", THEIR_MAC, OUR_MAC))));
	assert_false(read_arp(LITERAL(ARP("\2", THEIR_MAC, THEIR_MAC))));
	assert_false(read_arp(LITERAL(ARP("\2", GROUP_MAC, OUR_MAC))));
}

static void an_adverts_flags_tell_a_node_from_its_proxy(void **state)
{
	(void)state;
	assert_true(read_advert(
		"fe80::1", LITERAL(ADVERT(SOLICITED_OVERRIDE) NONCE_OPTION MAC_OPTION(THEIR_MAC))));
	assert_claim("2001:db8::2");
	assert_int_equal(claim.ownership, OWNERSHIP_PROVEN);
	assert_true(read_advert("fe80::1", LITERAL(ADVERT(SOLICITED) MAC_OPTION(THEIR_MAC))));
	assert_int_equal(claim.ownership, OWNERSHIP_PROXIED);
	assert_true(read_advert("fe80::1",
				LITERAL(ADVERT(ROUTER_SOLICITED_OVERRIDE) MAC_OPTION(THEIR_MAC))));
	assert_true(claim.router && claim.ownership == OWNERSHIP_PROXIED);
}

static void other_adverts_are_ignored(void **state)
{
	(void)state;
	assert_false(read_advert("2001:db8::1", LITERAL(ADVERT(SOLICITED) MAC_OPTION(THEIR_MAC))));
	assert_false(read_advert("fe80::1", LITERAL(ADVERT(OVERRIDE) MAC_OPTION(THEIR_MAC))));
	assert_false(read_advert("fe80::1", LITERAL(ADVERT(SOLICITED) MAC_OPTION(GROUP_MAC))));
	assert_false(read_advert("fe80::1", LITERAL(ADVERT(SOLICITED) MAC_OPTION(THEIR_MAC)) - 1));
	assert_false(read_advert("fe80::1", LITERAL(ADVERT(SOLICITED) "\2\0" THEIR_MAC)));
	assert_false(read_advert("fe80::1", LITERAL(ADVERT(SOLICITED))));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_a_whole_arp_reply_to_us_counts),
		cmocka_unit_test(an_adverts_flags_tell_a_node_from_its_proxy),
		cmocka_unit_test(other_adverts_are_ignored),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
