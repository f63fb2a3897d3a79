// SPDX-License-Identifier: MIT
#include "unit/printable.h"

#include <assert.h>
#include <jansson.h>

void assert_name_is_printable(const struct name *name)
{
	char text[NAME_TEXT_SIZE];
	json_t *json = json_string(name_format(name, NAME_AS_WORD, text));

	assert(json && name->labels && name->size > 2 && !name->wire[name->size - 1]);
	for (const char *at = text; *at; at++)
		assert((unsigned char)*at > ' ' && *at != '\x7f');
	json_decref(json);
}
