// SPDX-License-Identifier: MIT
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "wire/qtypes.h"

#define WORD(value) (value) >> 24 & 0xff, (value) >> 16 & 0xff, (value) >> 8 & 0xff, (value)&0xff
#define BLOCK(words, skip) WORD((words) << 16 | (skip))
#define BYTES(...) (const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__})
#define SET(...) set_of((const int[]){__VA_ARGS__, -1})

/* Draft 09, section 5.2. */
#define EXAMPLE_SET SET(0, 1, 2, 3, 60, 4097)
#define EXAMPLE_DATA BYTES(BLOCK(2, 126), WORD(0xf), WORD(0x10000000), BLOCK(1, 0), WORD(0x2))

static uint8_t data[sizeof(struct qtype_set) + sizeof(uint32_t)];

static struct qtype_set set_of(const int *qtypes)
{
	struct qtype_set set = {0};

	while (*qtypes >= 0)
		qtypes_add(&set, (uint16_t)*qtypes++);
	return set;
}

static void assert_writes(struct qtype_set set, bool offered, bool used, const uint8_t *expected,
			  size_t size)
{
	bool compressed = offered;

	assert_int_equal(qtypes_write(&set, &compressed, data, size), size);
	assert_int_equal(compressed, used);
	assert_memory_equal(data, expected, size);
	compressed = offered;
	assert_int_equal(qtypes_write(&set, &compressed, data, size - 1), 0);
}

static void assert_reads(struct qtype_set expected, bool compressed, const uint8_t *bytes,
			 size_t size)
{
	struct qtype_set set = SET(77);

	assert_true(qtypes_read(&set, compressed, bytes, size));
	assert_memory_equal(&set, &expected, sizeof(set));
}

static void the_drafts_example_is_written(void **state)
{
	(void)state;
	assert_writes(EXAMPLE_SET, true, true, EXAMPLE_DATA);
}

static void the_drafts_example_is_read(void **state)
{
	(void)state;
	assert_reads(EXAMPLE_SET, true, EXAMPLE_DATA);
}

static void the_plain_form_is_used_unless_the_querier_offers(void **state)
{
	static const uint8_t plain[129 * 4] = {WORD(0xf), WORD(0x10000000), [128 * 4] = WORD(0x2)};

	(void)state;
	assert_writes(EXAMPLE_SET, false, false, plain, sizeof(plain));
	assert_reads(EXAMPLE_SET, false, plain, sizeof(plain));
}

static void the_compressed_form_is_used_only_where_it_is_shorter(void **state)
{
	(void)state;
	assert_writes((struct qtype_set){0}, true, false, BYTES(WORD(0)));
	assert_writes(SET(0, 1, 2, 3), true, false, BYTES(WORD(0xf)));
	assert_writes(SET(0, 96), true, false, BYTES(WORD(1), WORD(0), WORD(0), WORD(1)));
	assert_writes(SET(0, 128), true, true, BYTES(BLOCK(1, 3), WORD(1), BLOCK(1, 0), WORD(1)));
	assert_writes(SET(65535), true, true,
		      BYTES(BLOCK(1, 2046), WORD(0), BLOCK(1, 0), WORD(0x80000000)));
}

static void blocks_that_we_never_write_are_read(void **state)
{
	(void)state;
	assert_reads(SET(64), true, BYTES(BLOCK(0, 2), BLOCK(1, 0), WORD(1)));
	assert_reads(SET(0, 32), true, BYTES(BLOCK(1, 0), WORD(1), BLOCK(1, 0), WORD(1)));
}

static void malformed_data_is_refused(void **state)
{
	struct qtype_set set;

	(void)state;
	assert_false(qtypes_read(&set, false, data, 0));
	assert_false(qtypes_read(&set, true, data, 0));
	assert_false(qtypes_read(&set, false, BYTES(WORD(1), 0)));
	assert_false(qtypes_read(&set, false, data, sizeof(data)));
	assert_false(qtypes_read(&set, true, BYTES(BLOCK(2, 0), WORD(1))));
	assert_false(qtypes_read(&set, true, BYTES(BLOCK(1, 1), WORD(1))));
	assert_false(qtypes_read(&set, true, BYTES(BLOCK(1, 2047), WORD(1), BLOCK(1, 0), WORD(1))));
}

static void random_sets_survive_both_forms(void **state)
{
	(void)state;
	srandom(1);
	for (int round = 0; round < 1000; round++) {
		struct qtype_set set = {0};
		long range = 1L << random() % 17;
		bool compressed = round % 2;
		size_t size;

		for (long count = random() % 40; count; count--)
			qtypes_add(&set, (uint16_t)(random() % range));
		size = qtypes_write(&set, &compressed, data, sizeof(data));
		assert_reads(set, compressed, data, size);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_drafts_example_is_written),
		cmocka_unit_test(the_drafts_example_is_read),
		cmocka_unit_test(the_plain_form_is_used_unless_the_querier_offers),
		cmocka_unit_test(the_compressed_form_is_used_only_where_it_is_shorter),
		cmocka_unit_test(blocks_that_we_never_write_are_read),
		cmocka_unit_test(malformed_data_is_refused),
		cmocka_unit_test(random_sets_survive_both_forms),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
