// SPDX-License-Identifier: MIT
/* Messages that several links share. */
#include "base/messages.h"
#include "unit/check.h"

/* Takes pairs of a link and a text, and a NULL. */
static void assert_says(const char *expected, const char *const *pairs)
{
	struct messages messages = {0};
	struct string all = {""};

	for (; *pairs; pairs += 2)
		messages_add(&messages, 0, pairs[0][0] ? pairs[0] : NULL, pairs[1]);
	for (size_t i = 0; i < messages.count; i++)
		string_append(&all, " | ", "%s: %s", message_links(&messages.items[i], 3).text,
			      messages.items[i].text);
	messages_free(&messages);
	assert_string_equal(all.text, expected);
}

#define ASSERT_SAYS(expected, ...) assert_says(expected, (const char *const[]){__VA_ARGS__, NULL})

static void equal_texts_are_kept_once(void **state)
{
	(void)state;
	ASSERT_SAYS("p, r: down | q: full", "", "down", "p", "down", "q", "full", "r", "down", "p",
		    "down");
	ASSERT_SAYS("p, q, r and 2 more: x", "p", "x", "q", "x", "r", "x", "s", "x", "t", "x");
}

static void texts_that_name_their_own_link_are_one(void **state)
{
	(void)state;
	ASSERT_SAYS("e0: run 'ethtool e0'", "e0", "run 'ethtool e0'");
	ASSERT_SAYS("e0, e1, e2: run 'ethtool IFACE'", "e0", "run 'ethtool e0'", "e1",
		    "run 'ethtool e1'", "e2", "run 'ethtool e2'");
	ASSERT_SAYS("e0: see e0.5 | e1: see e1.5", "e0", "see e0.5", "e1", "see e1.5");
}

static void a_name_in_a_text_that_others_share_stays(void **state)
{
	(void)state;
	ASSERT_SAYS("a, b: it is a port", "a", "it is a port", "b", "it is a port");
	ASSERT_SAYS("e0, v0: e0 is full | e1: e1 is full", "e0", "e0 is full", "v0", "e0 is full",
		    "e1", "e1 is full");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(equal_texts_are_kept_once),
		cmocka_unit_test(texts_that_name_their_own_link_are_one),
		cmocka_unit_test(a_name_in_a_text_that_others_share_stays),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
