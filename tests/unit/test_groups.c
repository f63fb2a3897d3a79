// SPDX-License-Identifier: MIT
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "host/groups.h"
#include "unit/network.h"

#include <cmocka.h>

enum {
	/* More than one socket can hold. */
	MANY = 3000,
};

static struct in6_addr wanted[MANY];
static struct groups *groups;
static struct error error;

static int set_up(void **state)
{
	if (network_enter(state) < 0)
		return -1;
	for (uint32_t i = 0; i < MANY; i++) {
		wanted[i] = (struct in6_addr){.s6_addr = {0xff, 0x02, [11] = 0x02}};
		wanted[i].s6_addr32[3] = htonl(i);
	}
	groups = groups_new(network_index("eth0"));
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	groups_free(groups);
	return 0;
}

/* The kernel has just the `count` groups from `first` on. */
static void assert_joined(size_t first, size_t count)
{
	static const char prefix[] = "ff0200000000000000000002";
	FILE *file = fopen("/proc/net/igmp6", "re");
	size_t found = 0;
	char line[256];

	assert_non_null(file);
	while (fgets(line, sizeof(line), file)) {
		const char *group = strstr(line, prefix);

		if (group) {
			assert_in_range(strtoul(group + strlen(prefix), NULL, 16), first,
					first + count - 1);
			found++;
		}
	}
	fclose(file);
	assert_int_equal(found, count);
}

static void set(size_t first, size_t count)
{
	assert_int_equal(groups_set(groups, &wanted[first], count, &error), 0);
	assert_joined(first, count);
}

static void memberships_follow_the_wanted_set(void **state)
{
	(void)state;
	set(0, 0);
	set(0, 2000);
	set(1000, 2000);
	set(1500, 3);
	set(0, MANY);
	groups_clear(groups);
	assert_joined(0, 0);
	set(0, 3);
}

static void a_small_mtu_ends_memberships_and_refuses_new_ones(void **state)
{
	(void)state;
	set(0, 3);
	network_ip("link set eth0 down\nlink set eth0 up");
	assert_joined(0, 3);
	network_ip("link set eth0 mtu 1279");
	assert_joined(0, 0);
	groups_clear(groups);
	assert_int_equal(groups_set(groups, wanted, 3, &error), -1);
	assert_non_null(strstr(error.text, "MTU"));
	network_ip("link set eth0 mtu 1280");
	set(0, 3);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(memberships_follow_the_wanted_set),
		TEST(a_small_mtu_ends_memberships_and_refuses_new_ones),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
