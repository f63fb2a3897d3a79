// SPDX-License-Identifier: MIT
#include "unit/seed.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

uint8_t *seed_decode(const uint8_t *text, size_t *size)
{
	uint8_t *bytes = allocate(*size, 1);
	uint8_t *exact;
	size_t used = 0;

	for (size_t i = 0; i < *size; i++) {
		if (text[i] == '%' && i + 2 < *size && isxdigit(text[i + 1]) &&
		    isxdigit(text[i + 2])) {
			char digits[] = {(char)text[i + 1], (char)text[i + 2], '\0'};

			bytes[used++] = (uint8_t)strtoul(digits, NULL, 16);
			i += 2;
		} else if (text[i] != '\n') {
			bytes[used++] = text[i];
		}
	}
	exact = memcpy(allocate(used, 1), bytes, used);
	free(bytes);
	*size = used;
	return exact;
}
