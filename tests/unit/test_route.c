// SPDX-License-Identifier: MIT
/* One namespace serves all the tests, since the module keeps its sockets. */
#include <setjmp.h>
#include <stdarg.h>
#include <unistd.h>

#include "host/route.h"
#include "host/watcher.h"
#include "unit/network.h"

#include <cmocka.h>

enum {
	/* lo has two, and eth0 gains a temporary one. */
	ADDRESS_COUNT = 8,
	POLL_US = 10000,
	POLLS_MAX = 2000,
};

static struct inventory inventory;

static int set_up(void **state)
{
	struct error error;
	struct watcher *watcher;

	if (network_enter(state) < 0)
		return -1;
	network_set("ipv6/conf/eth0/use_tempaddr", 2);
	network_set("ipv6/conf/eth0/forwarding", 1);
	network_ip("address add fe80::1/64 dev eth0 nodad\n"
		   "address add fe80::2/64 dev peer0 nodad\n"
		   "address add 2001:db8:1::1/64 dev eth0 nodad mngtmpaddr\n"
		   "address add 2001:db8:2::1/64 dev eth0 nodad\n"
		   "address add 2001:db8::1/64 dev eth0 nodad preferred_lft 0");
	watcher = watcher_open(WATCH_ADDRESSES, &error);
	assert_non_null(watcher);
	for (int i = 0; i < POLLS_MAX && inventory.address_count < ADDRESS_COUNT; i++) {
		usleep(POLL_US);
		watcher_read(watcher, &error);
		inventory_free(&inventory);
		watcher_snapshot(watcher, &inventory);
	}
	watcher_close(watcher);
	assert_int_equal(inventory.address_count, ADDRESS_COUNT);
	return 0;
}

static struct address address_of(const char *text)
{
	struct address address;

	assert_true(address_parse(&address, text));
	return address;
}

static bool is_anycast(const char *text, const char *link)
{
	struct address address = address_of(text);

	return route_is_anycast(&address, network_index(link));
}

static const char *source_for(const char *peer_text, const char *link)
{
	static char text[ADDRESS_TEXT_SIZE];
	struct address peer = address_of(peer_text);
	struct address source;

	if (!route_choose_source(
		    &(struct node){&inventory,
				   .link = inventory_link(&inventory, network_index(link))},
		    &peer, &source))
		return "none";
	return address_format(&source, text);
}

static void knows_anycast_addresses(void **state)
{
	(void)state;
	assert_true(is_anycast("2001:db8:2::", "eth0"));
	assert_true(is_anycast("fe80::", "eth0"));
	assert_false(is_anycast("fe80::", "peer0"));
	assert_false(is_anycast("2001:db8:2::1", "eth0"));
	assert_false(is_anycast("2001:db8:2::2", "eth0"));
	assert_false(is_anycast("2001:db8:9::", "eth0"));
}

static void each_source_is_chosen_afresh_and_is_public(void **state)
{
	(void)state;
	assert_string_equal(source_for("fe80::9", "eth0"), "fe80::1");
	assert_string_equal(source_for("fe80::9", "peer0"), "fe80::2");
	assert_string_equal(source_for("2001:db8:2::9", "eth0"), "2001:db8:2::1");
	assert_string_equal(source_for("2001:db8:1::9", "eth0"), "2001:db8:1::1");
	assert_string_equal(source_for("::1", "lo"), "::1");
}

static void without_a_route_scope_and_preference_decide(void **state)
{
	(void)state;
	assert_string_equal(source_for("2001:db8:9::9", "eth0"), "2001:db8:1::1");
	assert_string_equal(source_for("2001:db8:9::9", "peer0"), "fe80::2");
}

static void only_the_inventorys_addresses_are_used(void **state)
{
	(void)state;
	network_ip("address add 2001:db8:3::1/64 dev eth0 nodad");
	assert_string_not_equal(source_for("2001:db8:3::9", "eth0"), "2001:db8:3::1");
	inventory_free(&inventory);
	assert_int_equal(watcher_read_once(WATCH_LINKS, &inventory, &(struct error){0}), 0);
	assert_string_equal(source_for("fe80::9", "eth0"), "none");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(knows_anycast_addresses),
		cmocka_unit_test(each_source_is_chosen_afresh_and_is_public),
		cmocka_unit_test(without_a_route_scope_and_preference_decide),
		cmocka_unit_test(only_the_inventorys_addresses_are_used),
	};

	return cmocka_run_group_tests(tests, set_up, NULL);
}
