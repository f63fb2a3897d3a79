// SPDX-License-Identifier: MIT
#include "base/json.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

static void *allocate_bytes(size_t size)
{
	return allocated(malloc(size));
}

void json_prepare(void)
{
	json_set_alloc_funcs(allocate_bytes, free);
}

json_t *json_text(const char *text)
{
	size_t size = text ? TEXT_ESCAPED_SIZE(strlen(text)) : 0;
	char *safe = allocate(size, 1);
	json_t *value =
		text ? json_string(text_escape(safe, size, text, strlen(text))) : json_null();

	free(safe);
	return value;
}

void print_json_line(const json_t *value)
{
	json_dumpf(value, stdout, JSON_LINE_FLAGS);
	putchar('\n');
}
