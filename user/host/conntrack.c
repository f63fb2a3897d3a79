// SPDX-License-Identifier: MIT
#include "host/conntrack.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/lines.h"

enum {
	INVALID_COLUMN = 4,
	LINE_SIZE = 512,
};

/* A line of headings is followed by one for each CPU. */
uint32_t conntrack_count_invalid(void)
{
	FILE *file = fopen("/proc/net/stat/nf_conntrack", "re");
	char line[LINE_SIZE];
	uint32_t total = 0;

	if (!file)
		return 0;
	while (fgets(line, sizeof(line), file)) {
		char *rest = line, *word = NULL;

		for (int column = 0; column <= INVALID_COLUMN; column++)
			word = lines_word(&rest);
		total += word ? (uint32_t)strtoul(word, NULL, 16) : 0;
	}
	fclose(file);
	return total;
}
