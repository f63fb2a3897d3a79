// SPDX-License-Identifier: MIT
#include "base/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

uint64_t clock_offset_ns;

void clock_find_offset(void)
{
	static const char key[] = "monotonic";
	FILE *file = fopen("/proc/self/timens_offsets", "re");
	char line[BUFSIZ], *at = line + strlen(key);

	if (!file)
		return;
	if (fgets(line, sizeof(line), file) && strncmp(line, key, strlen(key)) == 0) {
		clock_offset_ns = (uint64_t)strtoll(at, &at, 10) * NS_PER_SECOND;
		clock_offset_ns += strtoull(at, NULL, 10);
	}
	fclose(file);
}
