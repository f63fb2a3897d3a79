// SPDX-License-Identifier: MIT
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"

void *allocated(void *memory)
{
	if (!memory) {
		log_error("out of memory; see 'ulimit -v' and 'ulimit -d'");
		exit(EXIT_FAILURE);
	}
	return memory;
}

void *allocate(size_t count, size_t size)
{
	return allocated(calloc(count ? count : 1, size));
}

char *duplicate(const char *text)
{
	return allocated(strdup(text));
}

void *grow(void *array, size_t count, size_t size)
{
	/* Capacities are powers of two, so any other count has room to spare. */
	if (count & (count - 1))
		return array;
	return allocated(reallocarray(array, count ? 2 * count : 1, size));
}
