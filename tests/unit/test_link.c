// SPDX-License-Identifier: MIT
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "host/link.h"
#include "unit/network.h"

#include <cmocka.h>

static struct error error;

static void finds_links_by_any_name(void **state)
{
	static const char *const names[] = {"eth0", "uplink", "a-name-too-long-for-ifnamsiz"};
	struct link link;

	(void)state;
	network_ip("link property add dev eth0 altname %s altname %s", names[1], names[2]);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_int_equal(link_by_name(&link, names[i], &error), 0);
		assert_int_equal(link.index, network_index("eth0"));
	}
	assert_int_equal(link_by_index(&link, network_index("peer0"), &error), 0);
	assert_string_equal(link.name, "peer0");
}

static void a_missing_link_is_enodev(void **state)
{
	char endless[1000] = "";
	const char *const names[] = {"eth9", "", "a-name-too-long-for-ifnamsiz", endless};
	struct link link;

	(void)state;
	memset(endless, 'x', sizeof(endless) - 1);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_int_equal(link_by_name(&link, names[i], &error), -1);
		assert_int_equal(errno, ENODEV);
	}
	assert_int_equal(link_by_index(&link, 999, &error), -1);
	assert_int_equal(errno, ENODEV);
}

static void a_port_is_refused_with_its_masters_name(void **state)
{
	struct link link;

	(void)state;
	network_ip("link add br0 type bridge\nlink set eth0 master br0");
	assert_int_equal(link_by_name(&link, "br0", &error), 0);
	assert_int_equal(link_check_not_port(&link, &error), 0);
	assert_int_equal(link_by_name(&link, "eth0", &error), 0);
	assert_int_equal(link_check_not_port(&link, &error), -1);
	assert_string_equal(error.text, "eth0 is a port of br0; attach br0 instead");
}

/* Describes eth0 as a link of `kind`, with one link above it and one more above that. */
static bool hides_vlans(const char *kind, const char *middle, const char *top)
{
	const char *kinds[] = {kind, middle, top};
	struct link *links = allocate(ARRAY_SIZE(kinds), sizeof(*links));
	struct inventory inventory;
	bool result;

	for (int i = 0; i < (int)ARRAY_SIZE(kinds); i++) {
		links[i] = (struct link){.index = i + 1, .parent = i, .name = "eth0"};
		memcpy(links[i].kind, kinds[i], strlen(kinds[i]));
	}
	inventory_init(&inventory, links, ARRAY_SIZE(kinds), allocate(0, 1), 0);
	result = link_may_hide_vlans(&inventory, &links[0], true, false);
	assert_false(link_may_hide_vlans(&inventory, &links[2], true, false));
	inventory_free(&inventory);
	return result;
}

/* Each link is hindered by one with a higher index, so one pass over them would not do. */
static void hindrances_spread_through_a_stack(void **state)
{
	const struct link stack[] = {
		{1, .ethernet = true, .kind = "vrf"},
		{2, .master = 1, .parent = 3, .ethernet = true},
		{3, .ethernet = true},
		{4, .master = 3, .ethernet = true, .hindrance = HINDRANCE_EXTERNAL},
		{5, .master = 3, .ethernet = true},
		{6, .parent = 4, .kind = "sit"},
		{7, .ethernet = true},
		{8, .parent = 7, .ethernet = true, .shares_frames = true},
	};
	const enum link_hindrance expected[] = {
		HINDRANCE_NONE, HINDRANCE_INHERITED, HINDRANCE_INHERITED,  HINDRANCE_EXTERNAL,
		HINDRANCE_NONE, HINDRANCE_NONE,      HINDRANCE_TAKEN_OVER, HINDRANCE_NONE};
	struct inventory inventory;

	(void)state;
	inventory_init(&inventory, memcpy(allocate(1, sizeof(stack)), stack, sizeof(stack)),
		       ARRAY_SIZE(stack), allocate(0, 1), 0);
	for (size_t i = 0; i < ARRAY_SIZE(stack); i++)
		assert_int_equal(inventory.links[i].hindrance, expected[i]);
	inventory_free(&inventory);
}

static void set_offloads(const char *command)
{
	/* NOLINTNEXTLINE(cert-env33-c): the callers pass constants. */
	assert_int_equal(system(command), 0);
}

static void tags_are_hidden_by_offload_or_by_a_virtual_link(void **state)
{
	(void)state;
	assert_false(hides_vlans("veth", "macvlan", "macvlan"));
	assert_true(hides_vlans("veth", "macvlan", "vlan"));
	set_offloads("ethtool -K eth0 rxvlan on rx-vlan-stag-hw-parse off");
	assert_true(hides_vlans("", "vlan", "macvlan"));
	set_offloads("ethtool -K eth0 rxvlan off rx-vlan-stag-hw-parse on");
	assert_true(hides_vlans("", "vlan", "macvlan"));
	set_offloads("ethtool -K eth0 rxvlan off rx-vlan-stag-hw-parse off");
	assert_false(hides_vlans("", "vlan", "macvlan"));
	assert_true(hides_vlans("veth", "vlan", "macvlan"));
	network_ip("link delete eth0");
	assert_true(hides_vlans("", "vlan", "macvlan"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(finds_links_by_any_name, network_enter),
		cmocka_unit_test_setup(a_missing_link_is_enodev, network_enter),
		cmocka_unit_test_setup(a_port_is_refused_with_its_masters_name, network_enter),
		cmocka_unit_test(hindrances_spread_through_a_stack),
		cmocka_unit_test_setup(tags_are_hidden_by_offload_or_by_a_virtual_link,
				       network_enter),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
