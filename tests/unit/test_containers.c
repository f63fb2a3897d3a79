// SPDX-License-Identifier: MIT
/* The hash index, growing arrays and lists. */
#include "base/index.h"
#include "base/list.h"
#include "unit/check.h"

enum {
	ITEMS = 4096,
	KEYS = 1024,
};

static void a_zeroed_index_is_empty(void **state)
{
	struct index index = {0};
	struct index_search search = index_search(&index, LITERAL("key"));
	size_t position;

	(void)state;
	assert_false(index_next(&search, &position));
}

static void a_grown_index_finds_repeated_keys_in_order(void **state)
{
	struct index index = {0};

	(void)state;
	for (size_t i = 0; i < ITEMS; i++)
		index_add(&index, &(size_t){i % KEYS}, sizeof(size_t), i);
	for (size_t key = 0; key < KEYS; key++) {
		struct index_search search = index_search(&index, &key, sizeof(key));
		size_t expected = key;
		size_t position;

		while (index_next(&search, &position))
			if (position % KEYS == key) {
				assert_int_equal(position, expected);
				expected += KEYS;
			}
		assert_int_equal(expected, key + ITEMS);
	}
	index_free(&index);
}

static void a_growing_array_keeps_its_items(void **state)
{
	size_t *array = NULL;

	(void)state;
	for (size_t count = 0; count < ITEMS; count++) {
		array = grow(array, count, sizeof(*array));
		array[count] = count;
	}
	for (size_t i = 0; i < ITEMS; i++)
		assert_int_equal(array[i], i);
	free(array);
}

struct item {
	int digit;
	LIST_ENTRY(item) others;
};

LIST_HEAD(items, item);

static int number_in(const struct items *items)
{
	const struct item *item;
	int number = 0;

	LIST_FOREACH (item, items, others)
		number = 10 * number + item->digit;
	return number;
}

static void a_list_takes_items_at_both_ends_and_loses_any(void **state)
{
	struct item one = {.digit = 1}, two = {.digit = 2}, three = {.digit = 3},
		    four = {.digit = 4};
	struct items items = {0};

	(void)state;
	LIST_INSERT_TAIL(&items, &two, others);
	LIST_INSERT_HEAD(&items, &one, others);
	LIST_INSERT_TAIL(&items, &three, others);
	LIST_INSERT_TAIL(&items, &four, others);
	assert_int_equal(number_in(&items), 1234);
	LIST_REMOVE(&two, others);
	assert_int_equal(number_in(&items), 134);
	LIST_REMOVE(&one, others);
	assert_int_equal(number_in(&items), 34);
	LIST_REMOVE(&four, others);
	assert_int_equal(number_in(&items), 3);
	LIST_REMOVE(&three, others);
	assert_true(LIST_EMPTY(&items));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_zeroed_index_is_empty),
		cmocka_unit_test(a_grown_index_finds_repeated_keys_in_order),
		cmocka_unit_test(a_growing_array_keeps_its_items),
		cmocka_unit_test(a_list_takes_items_at_both_ends_and_loses_any),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
