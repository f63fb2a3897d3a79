// SPDX-License-Identifier: MIT
/* The limit on questions by mDNS, LLMNR and NetBIOS. */
#include <sys/socket.h>

#include "querier/naming.h"
#include "unit/check.h"

static void past_the_limit_nothing_is_sent_and_that_is_noted(void **state)
{
	struct link *link = allocate(1, sizeof(*link));
	struct inventory inventory;
	struct notes troubles = {0};
	struct address address;
	struct naming naming;
	struct error error;

	(void)state;
	*link = (struct link){.index = 1, .up = true};
	inventory_init(&inventory, link, 1, allocate(0, sizeof(struct host_address)), 0);
	assert_int_equal(naming_open(&naming, &inventory, link, 0, &troubles, &error), 0);
	/* It stands in for an IPv6 socket, and can reach no network. */
	naming.fds[0] = socket(AF_UNIX, SOCK_DGRAM, 0);
	assert_true(address_parse(&address, "fe80::1"));

	assert_int_equal(naming_ask_name(&naming, &address), 0);
	assert_int_equal(troubles.count, 1);
	assert_non_null(strstr(troubles.texts[0], "the limit on questions"));
	naming_close(&naming);
	notes_free(&troubles);
	inventory_free(&inventory);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(past_the_limit_nothing_is_sent_and_that_is_noted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
