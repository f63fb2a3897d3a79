// SPDX-License-Identifier: MIT
#include "rules/inventory.h"
#include "unit/asking.h"

static const struct host_address *find(const char *text, int from)
{
	struct address address = address_of(text);

	return inventory_find(sample_book(&node)->node.inventory, &address, from);
}

static void unusable_addresses_are_dropped(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::7")->tentative = true;
	sample_add_address(&node, ETH2, "2001:db8:2::1");
	assert_null(find("2001:db8::7", ETH0));
	assert_null(find("2001:db8:2::1", ETH2));
}

static void a_shared_address_means_the_askers_own_link(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "192.0.2.1");
	sample_add_address(&node, ETH1, "192.0.2.1");
	sample_add_address(&node, ETH1, "fe80::1");
	assert_int_equal(find("192.0.2.1", ETH1)->link, ETH1);
	assert_int_equal(find("192.0.2.1", LO)->link, ETH0);
	assert_int_equal(find("fe80::1", ETH1)->link, ETH1);
	assert_null(find("fe80::1", LO));
}

static void an_address_that_is_temporary_anywhere_is_so_everywhere(void **state)
{
	(void)state;
	sample_add_address(&node, ETH0, "2001:db8::7e");
	sample_add_address(&node, ETH1, "2001:db8::7e")->temporary = true;
	assert_true(find("2001:db8::7e", ETH0)->temporary);
}

static void addresses_of_unknown_links_go_to_no_other(void **state)
{
	struct host_address *addresses = allocate(5, sizeof(*addresses));
	struct link *links = allocate(2, sizeof(*links));
	struct inventory inventory;
	size_t count;

	(void)state;
	for (int i = 0; i < 5; i++)
		addresses[i] =
			(struct host_address){.address = address_of("fe80::1"), .link = i + 1};
	links[0] = (struct link){.index = 2, .up = true};
	links[1] = (struct link){.index = 4, .up = true};
	inventory_init(&inventory, links, 2, addresses, 5);
	assert_int_equal(inventory.address_count, 2);
	assert_null(inventory_link(&inventory, 3));
	assert_int_equal(
		inventory_addresses(&inventory, inventory_link(&inventory, 4), &count)->link, 4);
	assert_int_equal(count, 1);
	inventory_free(&inventory);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		NODE_TEST(unusable_addresses_are_dropped),
		NODE_TEST(a_shared_address_means_the_askers_own_link),
		NODE_TEST(an_address_that_is_temporary_anywhere_is_so_everywhere),
		NODE_TEST(addresses_of_unknown_links_go_to_no_other),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
