// SPDX-License-Identifier: MIT
#include <arpa/inet.h>

#include "unit/check.h"
#include "wire/checksum.h"

/* The definition: big-endian 16-bit words, with each carry added back in. */
static uint16_t plain_sum(const uint8_t *bytes, size_t size)
{
	uint32_t sum = 0;

	for (size_t i = 0; i < size; i++) {
		sum += i % 2 ? bytes[i] : bytes[i] << 8;
		if (sum > UINT16_MAX)
			sum -= UINT16_MAX;
	}
	return (uint16_t)sum;
}

static void sums_agree_with_the_definition_at_any_size_and_alignment(void **state)
{
	uint8_t bytes[300];

	(void)state;
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (uint8_t)(i * i * 37 + 201);
	for (size_t start = 0; start < sizeof(bytes); start++)
		assert_int_equal(ntohs(checksum_sum(bytes + start, sizeof(bytes) - start)),
				 plain_sum(bytes + start, sizeof(bytes) - start));
}

static void the_two_zeros_stay_apart(void **state)
{
	static uint8_t bytes[UINT16_MAX + 1];

	(void)state;
	assert_int_equal(checksum_sum(bytes, sizeof(bytes)), 0);
	memset(bytes, UINT8_MAX, sizeof(bytes));
	assert_int_equal(checksum_sum(bytes, sizeof(bytes)), UINT16_MAX);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sums_agree_with_the_definition_at_any_size_and_alignment),
		cmocka_unit_test(the_two_zeros_stay_apart),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
