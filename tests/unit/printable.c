// SPDX-License-Identifier: MIT
#include "unit/printable.h"

#include <assert.h>
#include <jansson.h>
#include <string.h>

void assert_name_is_printable(const struct name *name)
{
	char text[NAME_TEXT_SIZE];
	struct name typed;
	json_t *json = json_string(name_format(name, NAME_AS_WORD, text));

	assert(json && name->labels && name->size > 2 && !name->wire[name->size - 1]);
	for (const char *at = text; *at; at++)
		assert((unsigned char)*at > ' ' && *at != '\x7f');
	assert(name_parse_typed(&typed, text, IGNORE_ERROR) == 0 && typed.size == name->size &&
	       memcmp(typed.wire, name->wire, name->size) == 0);
	json_decref(json);
}
