// SPDX-License-Identifier: MIT
/* Netlink messages that the kernel rarely or never sends. test_watcher.c has the usual ones. */
#include <net/if_arp.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "host/change.h"

#include <cmocka.h>
#include <linux/if_tunnel.h> /* only after <net/if.h> */

enum {
	INDEX = 7,
	NOW_MS = 5000,
};

static union netlink_request message;
static struct change change;

/* Parses an exact copy, so that ASan sees any read past the end. */
static bool parse(void)
{
	void *copy = malloc(message.header.nlmsg_len);
	bool result =
		change_parse(&change, memcpy(copy, &message, message.header.nlmsg_len), NOW_MS);

	free(copy);
	return result;
}

static struct ifinfomsg *start_link(const char *kind)
{
	struct ifinfomsg *header = netlink_begin(&message, RTM_NEWLINK, 0, sizeof(*header));
	struct nlattr *info;

	*header = (struct ifinfomsg){.ifi_type = ARPHRD_ETHER, .ifi_index = INDEX};
	mnl_attr_put_strz(&message.header, IFLA_IFNAME, "eth0");
	info = mnl_attr_nest_start(&message.header, IFLA_LINKINFO);
	mnl_attr_put_strz(&message.header, IFLA_INFO_KIND, kind);
	mnl_attr_nest_end(&message.header, info);
	mnl_attr_put_u32(&message.header, IFLA_MTU, 1500);
	return header;
}

static void put_address(uint16_t type, const char *text)
{
	struct address address;

	assert_true(address_parse(&address, text));
	mnl_attr_put(&message.header, type, address_size(&address), address_bytes(&address));
}

static struct ifaddrmsg *start_address(const char *text, uint8_t length, uint8_t flags)
{
	struct ifaddrmsg *header = netlink_begin(&message, RTM_NEWADDR, 0, sizeof(*header));

	*header =
		(struct ifaddrmsg){strchr(text, ':') ? AF_INET6 : AF_INET, length, flags, 0, INDEX};
	put_address(IFA_ADDRESS, text);
	return header;
}

static int parent_of(const char *kind, uint32_t link, bool elsewhere)
{
	start_link(kind);
	mnl_attr_put_u32(&message.header, IFLA_LINK, link);
	if (elsewhere)
		mnl_attr_put_u32(&message.header, IFLA_LINK_NETNSID, 0);
	assert_true(parse());
	return change.link.parent;
}

static void a_parent_is_a_link_below_in_this_namespace(void **state)
{
	(void)state;
	assert_int_equal(parent_of("vlan", 3, false), 3);
	assert_int_equal(parent_of("vlan", 3, true), 0);
	assert_int_equal(change.foreign_parent, 3);
	assert_int_equal(parent_of("vlan", INDEX, false), 0);
	assert_int_equal(parent_of("veth", 3, false), 0);
	assert_int_equal(parent_of("netkit", 3, false), 0);
}

/* Its kind has one attribute, unless `size` is 0. */
static enum link_hindrance hindrance_of(const char *kind, uint16_t link_type, uint16_t attribute,
					const void *value, size_t size)
{
	struct nlattr *info, *data;

	start_link("")->ifi_type = link_type;
	info = mnl_attr_nest_start(&message.header, IFLA_LINKINFO);
	mnl_attr_put_strz(&message.header, IFLA_INFO_KIND, kind);
	data = mnl_attr_nest_start(&message.header, IFLA_INFO_DATA);
	if (size)
		mnl_attr_put(&message.header, attribute, size, value);
	mnl_attr_nest_end(&message.header, data);
	mnl_attr_nest_end(&message.header, info);
	assert_true(parse());
	return change.link.hindrance;
}

static void a_tunnel_in_doubt_is_hindered(void **state)
{
	static const uint8_t remote[16] = {192, 0, 2, 1};

	(void)state;
	assert_int_equal(hindrance_of("sit", ARPHRD_SIT, IFLA_IPTUN_REMOTE, remote, 4),
			 HINDRANCE_NONE);
	assert_int_equal(hindrance_of("sit", ARPHRD_SIT, IFLA_IPTUN_REMOTE, remote, 16),
			 HINDRANCE_NO_REMOTE);
	assert_int_equal(hindrance_of("sit", ARPHRD_SIT, IFLA_IPTUN_LOCAL, remote, 4),
			 HINDRANCE_NO_REMOTE);
	assert_int_equal(hindrance_of("tun", ARPHRD_NONE, 0, NULL, 0), HINDRANCE_FALSE_TYPE);
}

static void only_known_kinds_may_lack_an_ethernet_header(void **state)
{
	(void)state;
	assert_int_equal(hindrance_of("", ARPHRD_ETHER, 0, NULL, 0), HINDRANCE_NONE);
	assert_int_equal(hindrance_of("", ARPHRD_RAWIP, 0, NULL, 0), HINDRANCE_UNKNOWN_KIND);
	assert_int_equal(hindrance_of("ppp", ARPHRD_PPP, 0, NULL, 0), HINDRANCE_UNKNOWN_KIND);
	assert_int_equal(hindrance_of("ipoib", ARPHRD_INFINIBAND, 0, NULL, 0),
			 HINDRANCE_UNKNOWN_KIND);
	assert_int_equal(hindrance_of("ovpn", ARPHRD_NONE, 0, NULL, 0), HINDRANCE_UNKNOWN_KIND);
}

static void bridge_and_wireless_events_are_ignored(void **state)
{
	(void)state;
	start_link("veth")->ifi_family = AF_BRIDGE;
	assert_false(parse());
	((struct ifinfomsg *)netlink_begin(&message, RTM_NEWLINK, 0, sizeof(struct ifinfomsg)))
		->ifi_index = INDEX;
	mnl_attr_put_strz(&message.header, IFLA_IFNAME, "wlan0");
	mnl_attr_put_u32(&message.header, IFLA_WIRELESS, 0);
	assert_false(parse());
}

static void negative_indexes_are_ignored(void **state)
{
	(void)state;
	start_link("vlan");
	mnl_attr_put_u32(&message.header, IFLA_LINK, (uint32_t)INT32_MIN);
	assert_false(parse());
	start_link("veth");
	mnl_attr_put_u32(&message.header, IFLA_MASTER, (uint32_t)INT32_MIN);
	assert_false(parse());
}

static void going_down_differs_from_being_down(void **state)
{
	struct ifinfomsg *header = start_link("veth");

	(void)state;
	assert_true(parse() && !change.went_down);
	header->ifi_change = IFF_UP;
	assert_true(parse() && change.went_down);
	header->ifi_flags = IFF_UP;
	assert_true(parse() && !change.went_down);
}

static void long_text_is_cut(void **state)
{
	(void)state;
	start_link("a-kind-with-a-very-long-name");
	assert_true(parse());
	assert_string_equal(change.link.kind, "a-kind-with-a-v");
}

static void the_local_end_is_ours_and_the_subnet_is_the_peers(void **state)
{
	char text[PREFIX_TEXT_SIZE];

	(void)state;
	start_address("198.51.100.9", 24, 0);
	put_address(IFA_LOCAL, "192.0.2.1");
	put_address(IFA_BROADCAST, "198.51.100.255");
	assert_true(parse());
	assert_string_equal(address_format(&change.address.address, text), "192.0.2.1");
	assert_string_equal(prefix_format(&change.address.subnet, text), "198.51.100.0/24");
	assert_memory_equal(&change.address.broadcast, ((uint8_t[]){198, 51, 100, 255}), 4);
}

static void flags_depend_on_the_family(void **state)
{
	static const uint8_t unusable[] = {IFA_F_TENTATIVE, IFA_F_OPTIMISTIC, IFA_F_DADFAILED};

	(void)state;
	start_address("192.0.2.1", 24, IFA_F_SECONDARY);
	assert_true(parse() && change.secondary && !change.address.temporary);
	start_address("2001:db8::1", 64, IFA_F_TEMPORARY | IFA_F_DEPRECATED);
	assert_true(parse() && !change.secondary && change.address.temporary);
	assert_true(change.address.deprecated && !change.address.tentative);
	for (size_t i = 0; i < sizeof(unusable); i++) {
		start_address("2001:db8::1", 64, unusable[i]);
		assert_true(parse() && change.address.tentative);
	}
}

static uint64_t expiry_of(uint32_t seconds)
{
	struct ifa_cacheinfo times = {.ifa_valid = seconds};

	start_address("2001:db8::1", 64, 0);
	mnl_attr_put(&message.header, IFA_CACHEINFO, sizeof(times), &times);
	assert_true(parse());
	return change.address.expires_ms;
}

static void lifetimes_become_deadlines(void **state)
{
	(void)state;
	assert_int_equal(expiry_of(60), NOW_MS + 60000);
	assert_int_equal(expiry_of(UINT32_MAX - 1), NOW_MS + (UINT32_MAX - 1) * 1000ULL);
	assert_int_equal(expiry_of(UINT32_MAX), EXPIRES_NEVER);
}

static void impossible_addresses_are_ignored(void **state)
{
	(void)state;
	start_address("192.0.2.1", 33, 0);
	assert_false(parse());
	start_address("2001:db8::1", 129, 0);
	assert_false(parse());
	start_address("192.0.2.1", 24, 0)->ifa_family = AF_INET6;
	assert_false(parse());
	start_address("192.0.2.1", 24, 0)->ifa_index = UINT32_MAX;
	assert_false(parse());
	start_address("ff05::1", 128, 0);
	assert_false(parse());
}

static void assert_every_cut_is_ignored(void)
{
	assert_true(parse());
	while (--message.header.nlmsg_len >= sizeof(message.header))
		assert_false(parse());
}

static void truncated_messages_are_ignored(void **state)
{
	(void)state;
	start_link("veth");
	assert_every_cut_is_ignored();
	start_address("2001:db8::1", 64, 0);
	assert_every_cut_is_ignored();
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_parent_is_a_link_below_in_this_namespace),
		cmocka_unit_test(a_tunnel_in_doubt_is_hindered),
		cmocka_unit_test(only_known_kinds_may_lack_an_ethernet_header),
		cmocka_unit_test(bridge_and_wireless_events_are_ignored),
		cmocka_unit_test(negative_indexes_are_ignored),
		cmocka_unit_test(going_down_differs_from_being_down),
		cmocka_unit_test(long_text_is_cut),
		cmocka_unit_test(the_local_end_is_ours_and_the_subnet_is_the_peers),
		cmocka_unit_test(flags_depend_on_the_family),
		cmocka_unit_test(lifetimes_become_deadlines),
		cmocka_unit_test(impossible_addresses_are_ignored),
		cmocka_unit_test(truncated_messages_are_ignored),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
