// SPDX-License-Identifier: MIT
/* Reads an input as both forms of a Supported Qtypes bitmap, and writes back what it accepts. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "unit/seed.h"
#include "wire/qtypes.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(const struct qtype_set *set, bool compressed, size_t size_read)
{
	uint8_t data[sizeof(*set)];
	size_t size = qtypes_write(set, &compressed, data, sizeof(data));
	struct qtype_set again;
	bool valid = qtypes_read(&again, compressed, data, size);

	assert(valid && !memcmp(set, &again, sizeof(again)));
	/* Ours is the shortest form, except that it always spells out the first word. */
	assert(size <= size_read + sizeof(uint32_t));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = seed_decode(data, &size);
	struct qtype_set set;

	for (int compressed = 0; compressed <= 1; compressed++)
		if (qtypes_read(&set, compressed, bytes, size))
			check_round_trip(&set, compressed, size);
	free(bytes);
	return 0;
}
