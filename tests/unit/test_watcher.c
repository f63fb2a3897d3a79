// SPDX-License-Identifier: MIT
/* The watcher against the real kernel. */
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "host/netlink.h"
#include "host/watcher.h"
#include "unit/network.h"

#include <cmocka.h>

enum {
	TIMEOUT_MS = 20000,
	/* More events than the watcher's queue holds. */
	OVERFLOW = 20000,
};

static struct watcher *watcher;
static struct inventory inventory;
static struct error error;

/* Runs after each datagram of an address dump but the last. */
static void (*between_datagrams)(void);

/* Stands in for libc's recvmsg(), so that a test can change the host in the middle of a dump. */
ssize_t receive(int fd, struct msghdr *envelope, int flags) __asm__("recvmsg");

ssize_t receive(int fd, struct msghdr *envelope, int flags)
{
	ssize_t length = syscall(SYS_recvmsg, fd, envelope, flags);
	const struct nlmsghdr *first = envelope->msg_iov->iov_base;

	if (between_datagrams && length > 0 && first->nlmsg_type == RTM_NEWADDR &&
	    first->nlmsg_flags & NLM_F_MULTI)
		between_datagrams();
	return length;
}

static void take_snapshot(void)
{
	inventory_free(&inventory);
	watcher_snapshot(watcher, &inventory);
}

static void open_watcher(void)
{
	watcher_close(watcher);
	watcher = watcher_open(WATCH_ADDRESSES, &error);
	assert_non_null(watcher);
	take_snapshot();
}

static bool has_events(int timeout_ms)
{
	return poll(&(struct pollfd){watcher_fd(watcher), POLLIN, 0}, 1, timeout_ms) == 1;
}

/* Returns whether anything changed. */
static bool catch_up(void)
{
	bool changed = false;

	while (has_events(0)) {
		int result = watcher_read(watcher, &error);

		assert_in_range(result, 0, 1);
		changed |= result;
	}
	take_snapshot();
	return changed;
}

static const struct link *link_named(const char *name)
{
	const struct link *link = inventory_link(&inventory, network_index(name));

	assert_non_null(link);
	return link;
}

static const struct host_address *addresses_of(const char *name, size_t *count)
{
	return inventory_addresses(&inventory, link_named(name), count);
}

static size_t count_on(const char *name)
{
	size_t count;

	addresses_of(name, &count);
	return count;
}

static const char *format_addresses(void)
{
	static char text[1024];
	char address[ADDRESS_TEXT_SIZE];
	size_t count, used = 0;
	const struct host_address *entries = addresses_of("eth0", &count);

	text[0] = '\0';
	for (size_t i = 0; i < count && used < sizeof(text); i++)
		used += (size_t)snprintf(text + used, sizeof(text) - used, "%s%s/%u", i ? " " : "",
					 address_format(&entries[i].address, address),
					 entries[i].subnet.length);
	return text;
}

/* The kernel announces an IPv6 address a moment after `ip` returns. */
static void expect_on_eth0(const char *expected)
{
	do
		catch_up();
	while (strcmp(format_addresses(), expected) != 0 && has_events(TIMEOUT_MS));
	assert_string_equal(format_addresses(), expected);
}

static int set_up(void **state)
{
	if (network_enter(state) < 0)
		return -1;
	open_watcher();
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	between_datagrams = NULL;
	inventory_free(&inventory);
	watcher_close(watcher);
	watcher = NULL;
	return 0;
}

static void follows_links(void **state)
{
	(void)state;
	assert_int_equal(inventory.link_count, 3);
	assert_true(link_named("lo")->loopback && link_named("lo")->ethernet);
	assert_int_equal(link_named("eth0")->parent, 0);
	network_ip("link set eth0 down\n"
		   "link set eth0 name wan mtu 9000 address 02:00:00:00:00:07\n"
		   "link add child link wan type macvlan");
	assert_true(catch_up());
	assert_false(link_named("wan")->up);
	assert_string_equal(link_named("wan")->name, "wan");
	assert_int_equal(link_named("wan")->mtu, 9000);
	assert_memory_equal(link_named("wan")->mac, "\2\0\0\0\0\7", ETH_ALEN);
	assert_int_equal(link_named("child")->parent, network_index("wan"));
	assert_string_equal(link_named("child")->kind, "macvlan");
	network_ip("link delete wan");
	assert_true(catch_up());
	assert_int_equal(inventory.link_count, 1);
}

static void a_port_that_leaves_its_bridge_is_still_there(void **state)
{
	(void)state;
	network_ip("address add 192.0.2.1/24 dev eth0\n"
		   "link add br0 up type bridge\n"
		   "link set eth0 master br0");
	catch_up();
	assert_int_equal(link_named("eth0")->master, network_index("br0"));
	network_ip("link set eth0 nomaster");
	expect_on_eth0("192.0.2.1/24");
	assert_int_equal(link_named("eth0")->master, 0);
}

static void dumps_and_events_give_the_same_order(void **state)
{
	static const char expected[] = "2001:db8::1/64 fe80::1/64 192.0.2.9/24 198.51.100.1/24 "
				       "192.0.2.1/24";

	(void)state;
	network_ip("address add 198.51.100.1/24 dev eth0\n"
		   "address add 192.0.2.9/24 dev eth0\n"
		   "address add 192.0.2.1/24 dev eth0\n"
		   "address add fe80::1/64 dev eth0 nodad\n"
		   "address add 2001:db8::1/64 dev eth0 nodad");
	expect_on_eth0(expected);
	open_watcher();
	expect_on_eth0(expected);

	network_set("ipv4/conf/eth0/promote_secondaries", 1);
	network_ip("address delete 192.0.2.9/24 dev eth0");
	expect_on_eth0("2001:db8::1/64 fe80::1/64 192.0.2.1/24 198.51.100.1/24");
}

static void one_ipv4_address_can_be_held_many_times(void **state)
{
	(void)state;
	network_ip("address add 192.0.2.1/24 dev eth0\n"
		   "address add 192.0.2.1/25 dev eth0\n"
		   "address add 192.0.2.1 peer 198.51.100.1 dev eth0\n"
		   "address add 192.0.2.1 peer 198.51.100.2 dev eth0");
	expect_on_eth0("192.0.2.1/24 192.0.2.1/25 192.0.2.1/32 192.0.2.1/32");
	network_ip("address delete 192.0.2.1/24 dev eth0\n"
		   "address delete 192.0.2.1 peer 198.51.100.1 dev eth0");
	expect_on_eth0("192.0.2.1/25 192.0.2.1/32");
}

static void an_event_that_changes_nothing_is_no_change(void **state)
{
	(void)state;
	network_ip("address add 192.0.2.1/24 dev eth0");
	assert_true(catch_up());
	network_ip("address replace 192.0.2.1/24 dev eth0\n"
		   "link set eth0 promisc on");
	assert_true(has_events(0));
	assert_false(catch_up());
	network_ip("address replace 192.0.2.1/24 dev eth0 valid_lft 1000 preferred_lft 0");
	assert_true(catch_up());
}

static void kept_addresses_are_tentative_after_down_and_up(void **state)
{
	(void)state;
	network_set("ipv6/conf/eth0/keep_addr_on_down", 1);
	network_ip("address add 2001:db8::1/64 dev eth0\n"
		   "address add 2001:db8::2/64 dev eth0 nodad");
	expect_on_eth0("2001:db8::1/64 2001:db8::2/64");

	/* Duplicate detection now outlasts the test. */
	network_set("ipv6/conf/eth0/accept_dad", 1);
	network_set("ipv6/conf/eth0/dad_transmits", 1000);
	network_ip("link set eth0 down\nlink set eth0 up");
	expect_on_eth0("2001:db8::2/64");
	open_watcher();
	expect_on_eth0("2001:db8::2/64");

	network_set("ipv6/conf/eth0/accept_dad", 0);
	network_ip("link set eth0 down\nlink set eth0 up");
	expect_on_eth0("2001:db8::1/64 2001:db8::2/64");
}

static void a_reused_index_inherits_nothing(void **state)
{
	int index = network_index("eth0");
	unsigned int resets = watcher_ipv6_resets(watcher, index);

	(void)state;
	network_set("ipv6/conf/eth0/keep_addr_on_down", 1);
	network_ip("address add 2001:db8::1/64 dev eth0 nodad\n"
		   "address add 192.0.2.1/24 dev eth0");
	expect_on_eth0("2001:db8::1/64 192.0.2.1/24");
	network_ip("link delete eth0\nlink add eth0 index %d up type veth", index);
	expect_on_eth0("");
	assert_int_not_equal(watcher_ipv6_resets(watcher, index), resets);
}

static void a_brief_dip_in_the_mtu_is_noticed(void **state)
{
	int index = network_index("eth0");
	unsigned int before = watcher_ipv6_resets(watcher, index);

	(void)state;
	network_ip("link set eth0 mtu 1280\nlink set peer0 mtu 1279");
	catch_up();
	assert_int_equal(watcher_ipv6_resets(watcher, index), before);
	network_ip("link set eth0 mtu 1279\nlink set eth0 mtu 1280");
	assert_true(catch_up());
	assert_int_not_equal(watcher_ipv6_resets(watcher, index), before);
}

static bool restacks_eth0(const char *commands)
{
	uint64_t before = watcher_stack_changes(watcher, network_index("eth0"));

	network_ip("%s", commands);
	catch_up();
	return watcher_stack_changes(watcher, network_index("eth0")) != before;
}

static void links_that_come_and_go_above_are_noticed(void **state)
{
	(void)state;
	assert_true(restacks_eth0("link add child link eth0 type macvlan"));
	assert_false(restacks_eth0("address add 192.0.2.1/24 dev eth0\nlink add other type veth"));
	assert_true(restacks_eth0("link delete child"));
}

static void only_the_kernel_is_believed(void **state)
{
	struct mnl_socket *other = netlink_open(0);
	struct sockaddr_nl to = {0};
	socklen_t size = sizeof(to);
	union netlink_request request;
	struct ifaddrmsg *header = netlink_begin(&request, RTM_NEWADDR, 0, sizeof(*header));

	(void)state;
	*header = (struct ifaddrmsg){AF_INET, .ifa_index = (uint32_t)network_index("eth0")};
	mnl_attr_put(&request.header, IFA_LOCAL, 4, (uint8_t[]){192, 0, 2, 1});
	assert_int_equal(getsockname(watcher_fd(watcher), (struct sockaddr *)&to, &size), 0);
	assert_int_equal(sendto(mnl_socket_get_fd(other), &request, request.header.nlmsg_len, 0,
				(struct sockaddr *)&to, size),
			 request.header.nlmsg_len);
	assert_false(catch_up());
	assert_string_equal(format_addresses(), "");
	mnl_socket_close(other);
}

static void overflow_the_queue(void)
{
	network_ip_many("address replace 127.0.0.2/8 dev lo", OVERFLOW);
}

static void recovers_from_overflow(void **state)
{
	(void)state;
	network_ip("address add 192.0.2.1/24 dev eth0");
	expect_on_eth0("192.0.2.1/24");
	/* The addition stays in the queue, and the deletions are lost. */
	network_ip("address add 203.0.113.1/24 dev eth0");
	overflow_the_queue();
	network_ip("address flush dev eth0\naddress add 198.51.100.1/24 dev eth0");
	expect_on_eth0("198.51.100.1/24");
	assert_int_equal(watcher_resyncs(watcher), 1);
}

static void overflow_once(void)
{
	between_datagrams = NULL;
	overflow_the_queue();
	network_ip("address flush dev eth0");
}

static void the_old_state_stays_until_the_new_one_is_complete(void **state)
{
	(void)state;
	network_ip("address add 192.0.2.1/24 dev eth0");
	expect_on_eth0("192.0.2.1/24");
	network_ip("address add 198.51.100.1/24 dev eth0");
	overflow_the_queue();
	between_datagrams = overflow_once;
	assert_int_equal(watcher_read(watcher, &error), 0);
	take_snapshot();
	assert_string_equal(format_addresses(), "192.0.2.1/24");
	expect_on_eth0("");
	assert_int_equal(watcher_resyncs(watcher), 2);
}

static void a_lasting_failure_is_reported_and_does_not_spin(void **state)
{
	struct rlimit files;
	int result = 0;

	(void)state;
	overflow_the_queue();
	network_ip("address add 192.0.2.1/24 dev eth0");
	assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){1, files.rlim_max}), 0);
	for (int i = 0; i < OVERFLOW && has_events(0); i++)
		result = watcher_read(watcher, &error);
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &files), 0);
	assert_int_equal(result, -1);
	assert_false(has_events(0));
	assert_int_equal(watcher_read(watcher, &error), 1);
	expect_on_eth0("192.0.2.1/24");
}

enum {
	STABLE = 2000,
	DOOMED = 256,
};

static int deleted;

static void delete_an_early_address(void)
{
	network_ip("address delete 10.0.0.%d/32 dev eth0", deleted++);
}

static void converges_though_every_dump_skips_entries(void **state)
{
	(void)state;
	network_ip_many("address add 10.0.%d.%d/32 dev eth0", DOOMED + STABLE);
	between_datagrams = delete_an_early_address;
	open_watcher();
	assert_in_range(deleted, 1, DOOMED);
	assert_int_equal(count_on("eth0"), DOOMED + STABLE - deleted);
	assert_int_not_equal(watcher_resyncs(watcher), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(follows_links),
		TEST(a_port_that_leaves_its_bridge_is_still_there),
		TEST(dumps_and_events_give_the_same_order),
		TEST(one_ipv4_address_can_be_held_many_times),
		TEST(an_event_that_changes_nothing_is_no_change),
		TEST(kept_addresses_are_tentative_after_down_and_up),
		TEST(a_reused_index_inherits_nothing),
		TEST(a_brief_dip_in_the_mtu_is_noticed),
		TEST(links_that_come_and_go_above_are_noticed),
		TEST(only_the_kernel_is_believed),
		TEST(recovers_from_overflow),
		TEST(the_old_state_stays_until_the_new_one_is_complete),
		TEST(a_lasting_failure_is_reported_and_does_not_spin),
		TEST(converges_though_every_dump_skips_entries),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
