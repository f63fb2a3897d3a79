// SPDX-License-Identifier: MIT
/* The hash index and growing arrays. */
#include "base/index.h"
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

static void a_full_index_finds_repeated_keys_in_order(void **state)
{
	struct index index;

	(void)state;
	index_init(&index, ITEMS);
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

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_zeroed_index_is_empty),
		cmocka_unit_test(a_full_index_finds_repeated_keys_in_order),
		cmocka_unit_test(a_growing_array_keeps_its_items),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
